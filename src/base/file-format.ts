import { PartitureError } from './errors.js';

/** Refuses a file from a later release by its `format` alone, before a schema can complain of fields that it adds. */
export function refuseNewerFormat(json: unknown, supported: number, what: string): void {
  const format = typeof json === 'object' && json !== null && 'format' in json ? json.format : undefined;
  if (typeof format !== 'number' || format <= supported) return;
  throw new PartitureError(
    'FORMAT_UNSUPPORTED',
    `${what} has format ${format}, but this release reads up to format ${supported}. Upgrade partiture-ts.`,
  );
}
