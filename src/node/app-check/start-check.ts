import { z } from 'zod';
import { PartitureError } from '../../base/errors.js';
import type { Contract } from '../../ledger/states/contract.js';
import type { FactRow } from '../../runtime/rows.js';
import type { App } from '../../strategies/app.js';
import type { Parts } from '../assemble.js';
import type { Environment } from '../environment.js';
import { forEachFlow } from '../flows/each-flow.js';
import type { Records } from '../ports/records.js';
import { contractPrint, flowPrint } from './fingerprints.js';
import { findingsIn, type Finding } from './misfits.js';
import { isIntact, restoreRecorded } from './recorded.js';

/** The fact that describes the apps with which the node last started. */
const APPS = 'apps';

const factSchema = z.object({
  /** Fingerprints. That of a contract stays when the contract is removed, for the day that it comes back. */
  contracts: z.record(z.string(), z.string()),
  flows: z.record(z.string(), z.string()),
  /** By subject: the last position of a misfit that was there before the node first looked. */
  tolerated: z.record(z.string(), z.number()),
});

type AppsFact = z.infer<typeof factSchema>;

/** So many of the oldest transactions are tried at every start on a contract whose changes cannot be seen. */
const OPAQUE_SAMPLE = 1_000;
const REPORT_EVERY = 100_000;
const LISTED_MISFITS = 5;

/** The first recorded part of one subject that an app does not accept. */
interface Misfit extends Required<Finding> {
  readonly txId: string;
  lastPosition: number;
  /** Whether the subject's newest record is among those that it does not accept. */
  isCurrent: boolean;
}

const REMEDY =
  'Put the earlier definitions back, and make the change in a new version of the contract, with the earlier one as previous. ' +
  'An app must keep every version that the ledger has used.';

function parseFact(text: string | undefined): AppsFact | undefined {
  try {
    return factSchema.parse(JSON.parse(text ?? ''));
  } catch {
    return undefined;
  }
}

function refusal(misfits: readonly Misfit[]): PartitureError {
  const listed = misfits.slice(0, LISTED_MISFITS).map(({ subject, fault, txId }) => ({ subject, fault, txId }));
  const lines = [
    'This app would invalidate what the node has recorded, so the node has not started. Its records are unchanged.',
    ...listed.map(({ subject, fault, txId }) => `- For ${subject} in transaction ${txId}: ${fault}.`),
    ...(misfits.length > listed.length ? [`- And ${misfits.length - listed.length} more.`] : []),
    REMEDY,
  ];
  return new PartitureError('APP_BREAKS_HISTORY', lines.join('\n'), { details: { misfits: listed } });
}

/** Compares a node's apps with those of its last start, and looks at its records only for what differs. */
export class StartCheck {
  readonly #environment: Environment;
  readonly #flows: AppsFact['flows'];
  #changedFlows: string[] = [];

  constructor(environment: Environment, apps: readonly App[]) {
    const definitions = apps.flatMap(({ flows, responders }) => [...flows, ...responders]);
    this.#environment = environment;
    this.#flows = Object.fromEntries(definitions.map((each) => [`${each.name} ${each.version}`, flowPrint(each)]));
  }

  /** Throws if the apps would invalidate a record. Otherwise it gives the facts to store. */
  async admit(records: Records): Promise<FactRow[]> {
    const text = await records.fact(APPS);
    const last = parseFact(text);
    const { contracts } = this.#environment.contracts;
    const changed = contracts.filter((contract) => last?.contracts[contract.name] !== contractPrint(contract).hash);
    const misfits = await this.#misfits(records, changed, last?.tolerated ?? {});
    // With no fact, the app may have been in use for long. Records that fit it and follow the misfits show that.
    const refused = misfits.filter(({ isCurrent }) => last || isCurrent);
    if (refused.length > 0) throw refusal(refused);
    for (const { subject, fault, txId } of misfits) {
      const message = `This app does not accept an earlier record, so a new peer would refuse what descends from that. ${REMEDY}`;
      this.#environment.logger.warn({ code: 'APP_BREAKS_HISTORY', subject, txId, cause: fault }, message);
    }
    const changedFlows = Object.entries(last?.flows ?? {}).filter(
      ([key, print]) => (this.#flows[key] ?? print) !== print,
    );
    this.#changedFlows = changedFlows.map(([key]) => key.replace(/ .*/, ''));
    const value = JSON.stringify({
      contracts: {
        ...last?.contracts,
        ...Object.fromEntries(changed.map((each) => [each.name, contractPrint(each).hash])),
      },
      flows: this.#flows,
      tolerated: last?.tolerated ?? Object.fromEntries(misfits.map((each) => [each.subject, each.lastPosition])),
    } satisfies AppsFact);
    return value === text ? [] : [{ name: APPS, value }];
  }

  /** Loads the waiting runs of each flow that has changed under its version, so that those that do not fit are held now. */
  async holdChanged({ flows, commits }: Pick<Parts, 'flows' | 'commits'>): Promise<void> {
    for (const name of new Set(this.#changedFlows)) {
      // A flow that is another worker's, or that cannot be loaded now, is held when it next has something to do.
      await forEachFlow(this.#environment.storage, { name, status: ['running'] }, ({ id }) =>
        Promise.resolve(flows.with(id, () => commits.flushed())).catch(() => undefined),
      );
    }
  }

  async #misfits(records: Records, changed: readonly Contract[], tolerated: AppsFact['tolerated']): Promise<Misfit[]> {
    const { contracts, logger } = this.#environment;
    let suspects = contracts.contracts.filter((each) => changed.includes(each) || contractPrint(each).isOpaque);
    const misfits = new Map<string, Misfit>();
    let count = 0;
    for await (const { id, position, text } of suspects.length > 0 ? records.transactions() : []) {
      if (++count > OPAQUE_SAMPLE && (suspects = [...changed]).length === 0) break;
      if (count % REPORT_EVERY === 0)
        logger.info({ transactions: count }, 'The node is checking its records against a changed app.');
      for (const { subject, fault } of this.#findings(id, text, suspects)) {
        const known = misfits.get(subject);
        if (fault === undefined) {
          if (known && known.lastPosition < position) known.isCurrent = false;
        } else if (known) Object.assign(known, { lastPosition: position, isCurrent: true });
        else if (position > (tolerated[subject] ?? 0) && isIntact(id, text))
          misfits.set(subject, { subject, fault, txId: id, lastPosition: position, isCurrent: true });
      }
    }
    return [...misfits.values()];
  }

  #findings(id: string, text: string, suspects: readonly Contract[]): Finding[] {
    const isNamed = ({ name }: { name: string }): boolean => text.includes(`"${name}"`);
    if (!suspects.some((contract) => isNamed(contract) || contract.states.some(isNamed))) return [];
    try {
      return findingsIn(restoreRecorded(id, text), suspects, this.#environment.contracts);
    } catch (thrown) {
      // Damage is for check-data to report, and must not keep the node from starting.
      if (isIntact(id, text)) throw thrown;
      return [];
    }
  }
}
