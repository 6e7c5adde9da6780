import { PartitureError, quote } from '../base/errors.js';
import { outlineOf, type Outline } from '../machines/progress/outline.js';
import { showVerdicts } from '../machines/protocols/healing/show-verdicts.js';
import { VERDICTS_PROTOCOL } from '../machines/protocols/healing/verdicts.js';
import { NOTARY_PROTOCOL } from '../machines/protocols/notarise.js';
import { notaryService } from '../machines/protocols/notary-service.js';
import { deliver } from '../machines/protocols/deliver.js';
import { DELIVER_FLOW, SETTLE_PROTOCOL } from '../machines/protocols/recipients.js';
import { receiveSettlement, settle } from '../machines/protocols/settle.js';
import type { App } from '../strategies/app.js';
import type { Flow } from '../strategies/define-flow.js';
import type { Definition } from '../strategies/definition.js';
import { FIND_SPENDER, findSpender } from '../machines/protocols/healing/find-spender.js';
import { answerReconciliation, reconcile, RECONCILE_PROTOCOL } from '../machines/protocols/healing/reconcile.js';
import { recover, RECOVER_PROTOCOL } from '../machines/protocols/healing/recover.js';

type Answering = Definition & { readonly flow: string };

const BUILT_IN_RESPONDERS: readonly Answering[] = [
  { name: 'partiture.notary', flow: NOTARY_PROTOCOL.name, version: 1, machine: notaryService },
  { name: 'partiture.verdicts.responder', flow: VERDICTS_PROTOCOL.name, version: 1, machine: showVerdicts },
  { name: 'partiture.settle.responder', flow: SETTLE_PROTOCOL.name, version: 1, machine: receiveSettlement },
  { name: 'partiture.reconcile.responder', flow: RECONCILE_PROTOCOL.name, version: 1, machine: answerReconciliation },
];

const DUTIES: readonly Definition[] = [
  { ...SETTLE_PROTOCOL, machine: settle },
  { ...DELIVER_FLOW, machine: deliver },
];

/** Whether a flow sees through or delivers a transaction, which is given up if that flow is killed. */
export function isDuty(name: string | undefined): boolean {
  return DUTIES.some((flow) => flow.name === name);
}

/** The flows that a node starts by itself. */
const OWN_FLOWS: readonly Definition[] = [
  ...DUTIES,
  { ...RECONCILE_PROTOCOL, machine: reconcile },
  { ...RECOVER_PROTOCOL, machine: recover },
  { ...FIND_SPENDER, machine: findSpender },
];

/** What every node runs without an app. */
export const BUILT_IN_FLOWS: readonly Definition[] = [...OWN_FLOWS, ...BUILT_IN_RESPONDERS];

/** Flows that finish what others began. They start even while the node drains. */
export function isBuiltIn(name: string): boolean {
  return BUILT_IN_FLOWS.some((flow) => flow.name === name);
}

function clash(fault: string): PartitureError {
  return new PartitureError('DEFINITION_INVALID', `${fault}. Remove one, or give it another name or version.`);
}

/** The flows and responders that a node has, in all their versions. */
export class Registry {
  /** Highest version first. */
  readonly #versions = new Map<string, Definition[]>();
  readonly #responders = new Map<string, Answering>();
  readonly #flows = new Map<string, Flow>();
  readonly #outlines = new Map<Definition, Outline>();

  constructor(apps: readonly App[]) {
    const newestFirst = <D extends Definition>(all: D[]): D[] =>
      [...new Set(all)].sort((a, b) => b.version - a.version);
    const flows = newestFirst(apps.flatMap((app) => app.flows));
    const responders = newestFirst<Answering>([...BUILT_IN_RESPONDERS, ...apps.flatMap((app) => app.responders)]);
    for (const definition of [...OWN_FLOWS, ...flows, ...responders]) {
      const { name, version } = definition;
      const others = this.#versions.get(name) ?? [];
      if (others.some((other) => other.version === version || 'flow' in other !== 'flow' in definition)) {
        throw clash(`Two flows or responders are called ${name}`);
      }
      this.#versions.set(name, [...others, definition]);
    }
    for (const flow of flows) if (!this.#flows.has(flow.name)) this.#flows.set(flow.name, flow);
    for (const responder of responders) {
      const rival = this.#responders.get(responder.flow);
      if (!rival) this.#responders.set(responder.flow, responder);
      else if (rival.name !== responder.name)
        throw clash(`Both ${rival.name} and ${responder.name} answer ${responder.flow}`);
    }
  }

  /** The latest version of each flow. */
  get flows(): Flow[] {
    return [...this.#flows.values()];
  }

  get names(): string[] {
    return [...this.#versions.keys()];
  }

  /** The installed flow that a caller means. A name means its latest version. */
  flow(wanted: Flow | string): Flow {
    const name = typeof wanted === 'string' ? wanted : String(wanted?.name);
    const latest = this.#flows.get(name);
    const found = typeof wanted === 'string' ? latest : latest && (this.find(name, wanted.version) as Flow | undefined);
    if (found) return found;
    const what = latest ? `that version of ${name}` : `a flow ${quote(name)}`;
    const installed = [...this.#flows.keys()].join(', ') || 'none';
    throw new PartitureError(
      'FLOW_UNKNOWN',
      `This node does not have ${what}. List it in an app's flows. It has: ${installed}.`,
    );
  }

  responderTo(flow: string): Definition | undefined {
    return this.#responders.get(flow);
  }

  find(name: string, version: number): Definition | undefined {
    return this.#versions.get(name)?.find((definition) => definition.version === version);
  }

  latest(name: string): Definition | undefined {
    return this.#versions.get(name)?.[0];
  }

  outline(name: string, version: number): Outline {
    const definition = this.find(name, version) ?? this.latest(name);
    if (!definition) return outlineOf(name);
    const outline = this.#outlines.get(definition) ?? outlineOf(name, definition.machine);
    this.#outlines.set(definition, outline);
    return outline;
  }
}
