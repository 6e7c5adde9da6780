import { mock } from 'node:test';
import { Command, type Argument, type Option } from 'commander';
import { run } from '../../src/cli/program.js';
import { EXIT } from '../../src/cli/invocation.js';

function rulesOf({ argChoices, defaultValue }: Argument | Option): string[] {
  return [
    ...(argChoices ? [`one of ${argChoices.join('|')}`] : []),
    ...(defaultValue === undefined ? [] : [`default ${JSON.stringify(defaultValue)}`]),
  ];
}

function argumentText(argument: Argument): string {
  const text = [argument.name() + (argument.variadic ? '...' : ''), ...rulesOf(argument)].join(', ');
  return argument.required ? `<${text}>` : `[${text}]`;
}

function optionText(option: Option): string {
  const required = option.mandatory ? ['required'] : [];
  const variable = option.envVar ? [`or $${option.envVar}`] : [];
  return [option.flags, ...required, ...variable, ...rulesOf(option)].join(', ');
}

function commandLines(command: Command, parents: readonly string[]): string[] {
  const path = [...parents, [command.name(), ...command.aliases()].join('|')];
  return [
    '',
    [...path, ...command.registeredArguments.map(argumentText)].join(' '),
    ...command.options.map((option) => `${path.join(' ')}  ${optionText(option)}`).sort(),
    ...command.commands.toSorted((a, b) => (a.name() < b.name() ? -1 : 1)).flatMap((each) => commandLines(each, path)),
  ];
}

/** The commands of the real program, caught at the moment when it would read its arguments. */
export async function commandsReport(): Promise<string[]> {
  const parse = mock.method(Command.prototype, 'parseAsync', async () => undefined);
  await run([], process).finally(() => parse.mock.restore());
  const exits = Object.entries(EXIT).map(([meaning, code]) => `exit code ${code}  ${meaning}`);
  return [...commandLines(parse.mock.calls[0]!.this as Command, []), '', ...exits];
}
