import { Option } from 'commander';
import { PartitureError, quote } from '../../base/errors.js';
import type { App } from '../../strategies/app.js';
import type { Definition } from '../../strategies/definition.js';
import { loadApps } from '../../host/app-loader.js';
import { collect, type Invocation } from '../invocation.js';

function latest(apps: readonly App[], name: string): Definition {
  const definitions = apps.flatMap(({ flows, responders }) => [...flows, ...responders]);
  const [found] = definitions.filter((each) => each.name === name).sort((a, b) => b.version - a.version);
  if (found) return found;
  const names = [...new Set(definitions.map((each) => each.name))].join(', ') || 'none';
  throw new PartitureError('FLOW_UNKNOWN', `The app has no flow or responder ${quote(name)}. It has: ${names}.`);
}

export function addDiagramCommand(invocation: Invocation): void {
  invocation.program
    .command('diagram <flow>')
    .description('print the statechart of a flow or a responder, with the machines that it invokes')
    .option('--app <module>', 'an app, in TypeScript or JavaScript; repeat for several (default: app.ts)', collect)
    .addOption(new Option('--format <format>', 'what to print').choices(['mermaid', 'svg']).default('mermaid'))
    .action(async (name: string, { app = ['app.ts'], format }: { app?: string[]; format: 'mermaid' | 'svg' }) => {
      const { version, machine } = latest((await loadApps(app)).apps, name);
      const { chartOf, chartToMermaid, chartToSvg } = await import('../../inspector/chart/index.js');
      const diagram = await (format === 'svg' ? chartToSvg : chartToMermaid)(chartOf(machine));
      invocation.print({ flow: name, version, format, diagram }, diagram.trimEnd().split('\n'));
    });
}
