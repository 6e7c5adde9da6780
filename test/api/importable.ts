/**
 * Types that only work out another type for the compiler. No value that a user writes or gets needs one of them as its
 * annotation, so they are not exported.
 */
const OPERATORS = [
  ...['CodesNear', 'Slips', 'Dotted', 'JsonOnly', 'NonJsonPaths', 'JsonCommands', 'CommandTypes', 'CommandOptions'],
  ...['Fields', 'PathsHolding', 'ValuesAt', 'Within', 'Bound', 'Combinations', 'Comparable'],
  ...['EventOf', 'InputOf', 'OutputOf', 'Checked', 'Received', 'Sent', 'KeysOf', 'Maybe', 'NoOtherKeys', 'With'],
  ...['Body', 'Patch', 'Invoked', 'NoFunction', 'OutputOfRoles', 'MessageTypes', 'SentBy', 'Said', 'Heard', 'SideOf'],
  ...[
    'ListWith',
    'ListWithOneSession',
    'SessionNames',
    'Sole',
    'TheSession',
    'IsOurs',
    'NeedsNoInput',
    'Only',
    'IsHidden',
  ],
];

/** The types in a report of API Extractor that no entry point exports. It adds a number to a name that it meets twice. */
export function findUnexported(report: string): string[] {
  const names = [...report.matchAll(/^(?:abstract class|class|enum|interface|type) (\w+)/gm)].map(([, name]) => name!);
  return names.filter((name) => !OPERATORS.includes(name.replace(/_\d+$/, '')));
}
