import type { PartitureError } from '../base/errors.js';
import type { Party } from '../ledger/keys/party.js';
import type { Clock } from '../node/ports/clock.js';
import type { Logger } from '../node/ports/logger.js';

const WINDOW_MS = 60_000;
const LINES_PER_WINDOW = 5;

/** Who a line is about: a member that proved its key, or whoever called from an address. */
type Subject = Party | { readonly remoteAddress: string | undefined };

/**
 * Logs what happens to connections. Anyone can cause a line by dialling, so each member has a ration for each kind of
 * line, and all strangers share one. The next line after a gap says how many were left out.
 */
export class ConnectionLog {
  readonly #logger: Logger;
  readonly #clock: Pick<Clock, 'now'>;
  readonly #windows = new Map<string, { start: number; lines: number }>();

  constructor(logger: Logger, clock: Pick<Clock, 'now'>) {
    this.#logger = logger;
    this.#clock = clock;
  }

  connected(peer: Party): void {
    const fields = this.#ration(peer, 'PEER_CONNECTED');
    if (fields) this.#logger.info(fields, 'Connected to a peer.');
  }

  fault(subject: Subject, { code, message, details }: PartitureError): void {
    const fields = this.#ration(subject, code);
    if (fields) this.#logger.warn({ ...fields, details }, message);
  }

  #ration(subject: Subject, code: string): object | undefined {
    const id = 'key' in subject ? `${code} ${subject.key}` : code;
    const fields = { code, ...('key' in subject ? { peer: subject.name } : subject) };
    const now = this.#clock.now();
    const window = this.#windows.get(id);
    if (window && Math.abs(now - window.start) < WINDOW_MS)
      return ++window.lines <= LINES_PER_WINDOW ? fields : undefined;
    this.#windows.set(id, { start: now, lines: 1 });
    const omitted = (window?.lines ?? 0) - LINES_PER_WINDOW;
    return omitted > 0 ? { ...fields, omitted } : fields;
  }
}
