import { messageOf, PartitureError, quote } from '../../base/errors.js';

/** JetStream's codes for a cluster that has no leader yet, too few servers, or a stream that is offline. */
const PASSING_API_CODES = [10005, 10008, 10023, 10118, 10119];

const LOGIN_ERRORS = ['AuthorizationError', 'UserAuthenticationExpiredError', 'PermissionViolationError'];

function causesOf(thrown: unknown): (Error & { code?: unknown })[] {
  const causes: Error[] = [];
  for (let error = thrown; error instanceof Error && causes.length < 5; error = error.cause) causes.push(error);
  return causes;
}

/** Every code but `BROKER_UNREACHABLE` needs an operator. */
export function brokerFault(server: string, thrown: unknown): PartitureError {
  if (thrown instanceof PartitureError) return thrown;
  const causes = causesOf(thrown);
  const fault = (code: string, what: string, remedy: string): PartitureError =>
    new PartitureError(code, `The NATS server ${server} ${what}: ${quote(messageOf(thrown))}. ${remedy}`);
  if (causes.some(({ name }) => LOGIN_ERRORS.includes(name))) {
    return fault('BROKER_REFUSED', 'refused this node', "Check the credentials, and the user's permissions.");
  }
  const isTls = ({ code, message }: (typeof causes)[number]): boolean =>
    /CERT|SSL|ERR_TLS|SIGNATURE/.test(String(code)) || message.includes("'tls'");
  if (causes.some(({ code }) => code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID')) {
    const remedy = `Check the certificate's dates, and this machine's clock, which says ${new Date().toISOString()}.`;
    return fault('BROKER_TLS_FAILED', 'has a certificate that is not valid now', remedy);
  }
  if (causes.some(isTls)) {
    return fault('BROKER_TLS_FAILED', 'gave no trusted TLS connection', "Check the tls option against the server's.");
  }
  if (causes.some(({ name }) => name === 'JetStreamNotEnabled')) {
    return fault('BROKER_UNSUITABLE', 'has no JetStream', 'Start it with -js, and enable JetStream for the account.');
  }
  if (causes.some(({ name, code }) => name === 'JetStreamApiError' && !PASSING_API_CODES.includes(Number(code)))) {
    return fault('BROKER_UNSUITABLE', "refused this node's stream", "Check the stream option and the server's limits.");
  }
  return fault('BROKER_UNREACHABLE', 'is out of reach or not ready', 'The node keeps trying.');
}

/** The server did not let this node, which reads `stream`, publish to `subject`. */
export function refusal(server: string, subject: string, stream: string): PartitureError {
  const problem = subject.startsWith('$JS.ACK.')
    ? "refused this node's acknowledgement, so it will deliver the message again. " +
      `Allow the user to publish to "$JS.ACK.${stream}.>" and "$JS.ACK.*.*.${stream}.>".`
    : "refused a message of this node's. Allow the user to publish to the subject in this line's details.";
  return new PartitureError('BROKER_REFUSED', `The NATS server ${server} ${problem}`, { details: { subject } });
}
