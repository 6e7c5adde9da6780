import type { Json } from '../base/json.js';
import { organisationOf, type Party } from '../ledger/keys/party.js';
import { printable } from '../machines/progress/format.js';
import type { Envelope, Header } from '../runtime/sessions/wire.js';

/** One message of one session, between two nodes. */
export interface TestMessage {
  readonly from: Party;
  readonly to: Party;
  readonly header: Header;
  /** What the flow sent. Absent from a message that only opens, confirms or ends a session. */
  readonly payload?: Json;
}

export function messageOf(from: Party, to: Party, { header, payload }: Envelope): TestMessage {
  return { from, to, header, payload: payload === undefined ? undefined : (JSON.parse(payload) as Json) };
}

/** Such as `Acme -> Bolt: open yo.send, propose`. A payload shows as its `type` if it has one. */
export function describeMessage({ from, to, header: { flow, end, error }, payload }: TestMessage): string {
  const { type } = Object(payload) as { type?: unknown };
  const text = typeof type === 'string' ? type : (JSON.stringify(payload) as string | undefined);
  const parts = [
    flow && `open ${flow}`,
    text && text.length > 60 ? `${text.slice(0, 59)}…` : text,
    end && (error ? `error ${error.code ?? '(private)'}` : 'end'),
  ];
  return printable(
    `${organisationOf(from)} -> ${organisationOf(to)}: ${parts.filter(Boolean).join(', ') || 'started'}`,
  );
}
