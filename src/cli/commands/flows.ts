import { InvalidArgumentError } from 'commander';
import { defined } from '../../base/assert.js';
import { parseDeadline, type Deadline } from '../../base/deadline.js';
import { locateIssues } from '../../base/input/json-input.js';
import { flowToJson } from '../../client/protocol.js';
import { amendError, PartitureError } from '../../base/errors.js';
import { showProgress } from '../../local/show-progress.js';
import type { ProgressEvent } from '../../machines/progress/tree.js';
import type { FlowInfo } from '../../node/callers/flow-info.js';
import type { FlowQuery, Flows } from '../../node/callers/flows.js';
import type { FlowRun } from '../../node/callers/flow-run.js';
import { errorLines, flowLines, resultLines, waitLine, waitsInBrief } from '../describe.js';
import { jsonOption, withClient } from '../remote.js';
import { EXIT, table, wholeNumber, type Invocation } from '../invocation.js';

/** Shows a flow until it ends or is held. With `--json`, `everyStep` prints a line for each step before the flow. */
async function follow(invocation: Invocation, run: FlowRun, everyStep: boolean): Promise<void> {
  const { stdout } = invocation.streams;
  let last: FlowInfo | undefined;
  async function* steps(): AsyncGenerator<ProgressEvent> {
    for await (const { step, flow } of run.updates()) {
      if (step) yield step;
      last = flow ?? last;
      if (flow?.status === 'held') return;
      // On a terminal, a line from elsewhere would break the live tree.
      if (flow && !stdout.isTTY) invocation.note(...flow.waits.filter((wait) => wait.for === 'event').map(waitLine));
    }
  }
  if (!invocation.options.json) await showProgress(steps(), stdout);
  else for await (const { tree: _, ...step } of steps()) if (everyStep) invocation.print({ step }, []);
  const flow = defined(last, "the flow's last update");
  invocation.print(flowToJson(flow), resultLines(flow));
  invocation.note(...errorLines(flow));
  invocation.exitCode = flow.status === 'completed' ? EXIT.ok : flow.status === 'held' ? EXIT.held : EXIT.failed;
}

const UNITS_MS: Readonly<Record<string, number>> = { ms: 1, s: 1_000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** A bare number is refused, since other flags count in seconds and the API in milliseconds. */
function deadlineOption(text: string): Deadline {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text) ?? [];
  try {
    return parseDeadline(count === undefined ? text : Number(count) * (UNITS_MS[unit] ?? NaN));
  } catch {
    throw new InvalidArgumentError(
      'Give a length of time up to ten years, such as 90s, 15m, 2h or 7d, or a time such as 2030-01-31T09:00:00Z.',
    );
  }
}

async function start(
  invocation: Invocation,
  name: string,
  options: { input: string; clientId?: string; deadline?: Deadline; wait: boolean },
): Promise<void> {
  const { value, raw, source } = await jsonOption(options.input, '--input');
  const { clientId, deadline } = options;
  await withClient(invocation, async (client) => {
    const run = await client.start(name, value, { clientId, deadline }).catch((thrown: PartitureError) => {
      const { issues } = Object(thrown.details) as { issues?: Parameters<typeof locateIssues>[3] };
      throw issues ? locateIssues(raw, source, thrown.code, issues) : thrown;
    });
    if (!options.wait) return invocation.print({ id: run.id }, [run.id]);
    invocation.note(`Started ${name} as ${run.id}. It goes on if you leave.`);
    await follow(invocation, run, false);
  });
}

async function list(invocation: Invocation, source: Pick<Flows, 'list'>, query: FlowQuery): Promise<void> {
  const { flows, next } = await source.list(query);
  const rows = flows.map(({ id, name, status, startedAt, waits, error }) => [
    id,
    name,
    status,
    startedAt,
    waitsInBrief(waits),
    error?.code ?? '',
  ]);
  invocation.print({ flows: invocation.options.json && flows.map(flowToJson), next }, [
    ...table([['ID', 'NAME', 'STATUS', 'STARTED', 'WAITS FOR', 'ERROR'], ...rows]),
    ...(next ? [`There are more: add --cursor ${next}`] : []),
  ]);
}

/** Goes through the node's API, or to its database if it is stopped. */
async function withFlows<Result>(
  invocation: Invocation,
  work: (flows: Pick<Flows, 'get' | 'list'>) => Promise<Result>,
): Promise<Result> {
  try {
    return await withClient(invocation, (client) => work(client.flows));
  } catch (thrown) {
    if (!(thrown instanceof PartitureError) || thrown.code !== 'NODE_NOT_RUNNING') throw thrown;
    invocation.note('The node is not running, so this goes to its database.');
    return (await import('../../host/node-dir/offline.js')).withFlowsInFolder(invocation.dir, work);
  }
}

export function addFlowCommands(invocation: Invocation): void {
  const flow = invocation.program.command('flow').description("start, follow and manage a node's flows");
  const withRun = (id: string, work: (run: FlowRun) => Promise<void>): Promise<void> =>
    withClient(invocation, async (client) => work(await client.flows.get(id)));

  flow
    .command('start <name>')
    .description('start a flow, and show its progress until it ends')
    .option('--input <json|@file>', "the flow's input", '{}')
    .option('--client-id <id>', 'the same id gives the first flow again, so a repeat is safe')
    .option('--deadline <when>', 'give up after so long, such as 15m, or at this time', deadlineOption)
    .option('--no-wait', 'print the id once the start is durable')
    .action((name: string, options: Parameters<typeof start>[2]) => start(invocation, name, options));

  flow
    .command('list')
    .description('list flows, newest first')
    .option('--name <name>', 'only flows of this name')
    .option('--status <statuses>', 'running, held, completed, failed or killed, with commas between')
    .option('--party <name>', 'only flows with this peer')
    .option('--from <time>', 'started at or after this time')
    .option('--until <time>', 'started before this time')
    .option('--limit <count>', 'the size of the page (default: 100)', wholeNumber(1, 1_000))
    .option('--cursor <next>', 'where the page before ended')
    .option('--offline', 'read the database if the node is stopped')
    .action(({ offline, status, ...rest }: Omit<FlowQuery, 'status'> & { status?: string; offline?: boolean }) => {
      const query = { ...rest, status: status?.split(',') as FlowQuery['status'] };
      return offline
        ? withFlows(invocation, (flows) => list(invocation, flows, query))
        : withClient(invocation, ({ flows }) => list(invocation, flows, query));
    });

  flow
    .command('show <id>')
    .description('show a flow: its progress, what it waits for, and its output or error')
    .action((id: string) =>
      withRun(id, async (run) => {
        const info = await run.info();
        invocation.print(flowToJson(info), flowLines(info));
      }),
    );

  flow
    .command('watch <id>')
    .description("show a flow's progress until it ends")
    .action((id: string) => withRun(id, (run) => follow(invocation, run, true)));

  flow
    .command('send <id> <event>')
    .description('give a flow an event that it waits for')
    .option('--input <json|@file>', "the event's fields", '{}')
    .action(async (id: string, type: string, { input }: { input: string }) => {
      const { value: fields } = await jsonOption(input, '--input');
      if (typeof fields !== 'object' || fields === null || Array.isArray(fields) || 'type' in fields)
        throw new PartitureError('EVENT_INVALID', "--input must be an object of the event's fields, without its type.");
      // Reading the flow first would have a refusal name the rights to read it, and not the one to send.
      const path = `/flows/${encodeURIComponent(id)}/events`;
      await withClient(invocation, ({ connection }) => connection.json('POST', path, { body: { ...fields, type } }));
      invocation.print({ sent: true }, [`The flow has taken the event ${type}.`]);
    });

  flow
    .command('retry <id>')
    .description('let a held flow run again')
    .action((id: string) =>
      withRun(id, async (run) => {
        if (await run.retry()) return invocation.print({ retried: true }, ['The flow runs again.']);
        throw new PartitureError(
          'FLOW_NOT_HELD',
          `Only a held flow can be retried, and this one is ${(await run.info()).status}.`,
        );
      }),
    );

  flow
    .command('hold <id>')
    .description('stop a flow where it is, until it is retried or killed; also works while the node is stopped')
    .action(async (id: string) => {
      if (await withFlows(invocation, async (flows) => (await flows.get(id)).hold()))
        return invocation.print({ held: true }, ['The flow is held.']);
      throw new PartitureError(
        'FLOW_NOT_RUNNING',
        'Only a running flow can be held, and this one is held or has ended.',
      );
    });

  flow
    .command('kill <id>')
    .description('end a flow, also while the node is stopped; a transaction that it has in flight is still settled')
    .option('--force', 'also kill partiture.settle, which gives its transaction up and can leave vaults apart')
    .action(async (id: string, { force }: { force?: boolean }) => {
      const isKilled = await withFlows(invocation, async (flows) => (await flows.get(id)).kill({ force })).catch(
        (thrown: PartitureError) => {
          if (thrown.code !== 'FORCE_REQUIRED') throw thrown;
          throw amendError(thrown, { message: `${thrown.message} To force it, add --force.` });
        },
      );
      if (isKilled) return invocation.print({ killed: true }, ['The flow is killed.']);
      throw new PartitureError('FLOW_ENDED', 'The flow has ended already.');
    });
}
