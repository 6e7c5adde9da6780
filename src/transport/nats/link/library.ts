import { PartitureError } from '../../../base/errors.js';

export interface Library {
  readonly core: typeof import('@nats-io/transport-node');
  readonly jetstream: typeof import('@nats-io/jetstream');
}

/** The NATS packages are optional peers, so nothing imports more than their types until a transport opens. */
export async function loadLibrary(): Promise<Library> {
  try {
    return { core: await import('@nats-io/transport-node'), jetstream: await import('@nats-io/jetstream') };
  } catch (cause) {
    const remedy = 'Run: npm install @nats-io/transport-node@3.4 @nats-io/jetstream@3.4';
    throw new PartitureError('PACKAGE_MISSING', `The NATS packages could not be loaded. ${remedy}`, { cause });
  }
}
