import { format, resolveConfig } from 'prettier';
import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { getStateNodes } from 'xstate/graph';
import { collectSignatures } from '../../src/machines/protocols/collect-signatures.js';
import { deliver } from '../../src/machines/protocols/deliver.js';
import { finalize } from '../../src/machines/protocols/finalize.js';
import { giveShares } from '../../src/machines/protocols/healing/give-shares.js';
import { rebuildVerdicts } from '../../src/machines/protocols/healing/rebuild-verdicts.js';
import { recover } from '../../src/machines/protocols/healing/recover.js';
import { showVerdicts } from '../../src/machines/protocols/healing/show-verdicts.js';
import { takeShares } from '../../src/machines/protocols/healing/take-shares.js';
import { notarise } from '../../src/machines/protocols/notarise.js';
import { notaryService } from '../../src/machines/protocols/notary-service.js';
import { receiveProposal } from '../../src/machines/protocols/proposal.js';
import { receiveFinality } from '../../src/machines/protocols/receive-finality.js';
import { settle } from '../../src/machines/protocols/settle.js';

export const PAGE = `${import.meta.dirname}/../../docs/charts.md`;

const MACHINES = {
  collectSignatures,
  receiveProposal,
  finalize,
  receiveFinality,
  notarise,
  notaryService,
  settle,
  deliver,
  giveShares,
  takeShares,
  recover,
  rebuildVerdicts,
  showVerdicts,
};

function declared(node: AnyStateNode): string[] {
  const children = Object.values(node.states);
  const inner =
    node.type === 'compound' ? [`[*] --> ${node.initial.target[0].key}`, ...children.flatMap(declared)] : [];
  if (!node.parent) return inner;
  if (children.length === 0) return node.type === 'final' ? [] : [node.key];
  return [`state ${node.key} {`, ...inner.map((line) => `  ${line}`), '}'];
}

function arrowsFrom(node: AnyStateNode): string[] {
  const labels = new Map<string, string[]>();
  for (const { eventType, guard, target: [target = node] = [] } of [
    ...(node.always ?? []),
    ...[...node.transitions.values()].flat(),
  ]) {
    const event = eventType.replace(
      /^xstate\.(?:(done|error)\.|after\.(\w+)).*/,
      (_, ending, delay) => ending ?? `after ${delay}`,
    );
    const to = target.type === 'final' ? '[*]' : target.key;
    labels.set(to, [...(labels.get(to) ?? []), `${event}${typeof guard === 'string' ? ` [${guard}]` : ''}`.trim()]);
  }
  return [...labels].map(([to, each]) => `${node.key} --> ${to}: ${[...new Set(each)].join(', ')}`);
}

/** Every state and transition under its name in the code, where the inspector's diagram simplifies. */
function diagramOf(machine: AnyStateMachine): string {
  const lines = [...declared(machine.root), ...getStateNodes(machine).flatMap(arrowsFrom)];
  return `stateDiagram-v2\n${lines.map((line) => `  ${line}\n`).join('')}`;
}

/** The page, with the diagram under each `<!-- chart: NAME -->` drawn afresh from the machine of that name. */
export async function redrawn(page: string): Promise<string> {
  const drawn = page.replace(/(<!-- chart: (\w+) -->)\n+```mermaid\n[^`]*```/g, (_, marker, name) => {
    const diagram = diagramOf(MACHINES[name]);
    return `${marker}\n\n\`\`\`mermaid\n${diagram}\`\`\``;
  });
  return format(drawn, { ...(await resolveConfig(PAGE)), filepath: PAGE });
}
