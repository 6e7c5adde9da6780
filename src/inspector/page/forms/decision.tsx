import type { JSX } from 'preact';
import type { FlowJson } from '../../../client/protocol.js';
import { PartitureError } from '../../../base/errors.js';
import { obstacleTo, type Site } from '../data/network.js';
import { isRecord } from '../parts/value.js';
import type { FormSchema } from './draft.js';
import { SchemaForm } from './form.js';

interface Props {
  readonly site: Site;
  readonly flow: FlowJson;
  readonly type: string;
  readonly schema: FormSchema;
}

/** Gives a flow the event that it waits for. */
export function Decision({ site, flow: { id, name }, type, schema }: Props): JSX.Element {
  const send = async (fields: unknown = {}): Promise<void> => {
    if (!isRecord(fields)) throw new PartitureError('EVENT_INVALID', 'Give the fields of the event as an object.');
    await site.client.connection.json('POST', `/flows/${id}/events`, { body: { ...fields, type } });
  };
  const obstacle = obstacleTo(site, `send:${name}`);
  return <SchemaForm schema={schema} submitLabel="Send answer" obstacle={obstacle} onSubmit={send} />;
}
