import { z } from 'zod';
import { ContractSet } from '../../ledger/states/contract-set.js';
import type { Contract } from '../../ledger/states/contract.js';
import { lineageOf } from '../../ledger/states/state-versions.js';
import { versionOf, type StateType } from '../../ledger/states/state.js';
import { waitingPlaces } from '../../runtime/checkpoint/paths/places.js';
import { Registry } from '../../runtime/registry.js';
import type { App } from '../../strategies/app.js';
import type { Flow } from '../../strategies/define-flow.js';
import type { Responder } from '../../strategies/define-responder.js';
import { codeHash } from './code-hash.js';
import { fieldLister, ROOT, UNSEEN } from './fields.js';

const texts = z.record(z.string(), z.string());
const fieldsSchema = z.record(z.string(), z.array(z.string()));
const flag = z.literal(true).optional();

const stateSchema = z.strictObject({ fields: fieldsSchema, code: texts, indexes: z.array(z.string()).optional() });

const contractSchema = z.strictObject({
  retired: flag,
  states: z.record(z.string(), z.int()),
  commands: z.record(z.string(), z.strictObject({ fields: fieldsSchema.optional(), rule: z.string() })),
  upgrades: z.record(z.string(), z.strictObject({ from: z.string(), to: z.string(), convert: z.string() })).optional(),
});

const flowSchema = z.strictObject({
  answers: z.string().optional(),
  input: fieldsSchema.optional(),
  startableRemotely: flag,
  schedulable: flag,
  migrates: flag,
  steps: texts,
});

/** What a lock file says of an app. Each key is a name, a space and a version: `shop.Invoice v1`. */
export const lockSchema = z.strictObject({
  states: z.record(z.string(), stateSchema),
  contracts: z.record(z.string(), contractSchema),
  flows: z.record(z.string(), flowSchema),
});

export type Lock = z.infer<typeof lockSchema>;
export type LockedState = z.infer<typeof stateSchema>;
export type LockedContract = z.infer<typeof contractSchema>;
export type LockedFlow = z.infer<typeof flowSchema>;

const STATE_FUNCTIONS = [
  ...(['participants', 'observers', 'onlyTold', 'owner', 'amount', 'linearId', 'externalId', 'schedule'] as const),
  ...(['upgrade', 'downgrade'] as const),
];

interface Versioned {
  readonly name: string;
  readonly version?: number;
}

const keyOf = (definition: Versioned): string => `${definition.name} v${versionOf(definition)}`;

export function parseKey(key: string): Required<Versioned> {
  const [name = '', version] = key.split(' v');
  return { name, version: Number(version) };
}

/** Sorted, so that the order of an app's lists does not show in its lock. */
function listed<Item extends Versioned, Entry>(
  items: readonly Item[],
  describe: (item: Item) => Entry,
  key: (item: Item) => string = keyOf,
): Record<string, Entry> {
  const sorted = items.toSorted((a, b) => (a.name === b.name ? versionOf(a) - versionOf(b) : a.name < b.name ? -1 : 1));
  return Object.fromEntries(sorted.map((item) => [key(item), describe(item)]));
}

/** Throws for apps that a node would not install together. */
export function lockOf(apps: readonly App[]): Lock {
  new Registry(apps);
  const { contracts, stateTypes } = new ContractSet(apps.flatMap((app) => app.contracts));
  const fieldsOf = fieldLister(codeHash);
  // An input is parsed once, as its flow starts, so the code that parses it can change freely.
  const inputOf = fieldLister(() => '');
  const byName = ({ name }: Versioned): string => name;

  const state = (type: StateType): LockedState => ({
    fields: fieldsOf(type.schema),
    code: Object.fromEntries(
      STATE_FUNCTIONS.flatMap((name) => {
        const code: unknown = Reflect.get({ ...type, ...type.conversion }, name);
        return code ? [[name, codeHash(code)]] : [];
      }),
    ),
    indexes: type.indexes?.map((index) => [index].flat().join('+')).sort(),
  });
  const contract = ({ name, version = 1, states, commands, upgrades = [] }: Contract): LockedContract => ({
    retired: contracts.some((newest) => newest.name === name && newest.retired?.includes(version)) || undefined,
    states: listed(states, versionOf, byName),
    commands: listed(
      Object.values(commands),
      (command) => ({
        fields: command.schema && fieldsOf(command.schema),
        rule: codeHash(Reflect.get(command, 'verify')),
      }),
      byName,
    ),
    upgrades:
      upgrades.length === 0
        ? undefined
        : listed(
            upgrades,
            (each) => ({ from: keyOf(each.from), to: keyOf(each.to), convert: codeHash(Reflect.get(each, 'convert')) }),
            byName,
          ),
  });
  const flow = (definition: Flow | Responder): LockedFlow => ({
    ...('flow' in definition
      ? { answers: definition.flow }
      : {
          input: inputOf(definition.input),
          startableRemotely: definition.startableRemotely || undefined,
          schedulable: definition.schedulable || undefined,
        }),
    migrates: definition.migrate ? true : undefined,
    steps: { ...waitingPlaces(definition.machine) },
  });
  return {
    states: listed(stateTypes.flatMap(lineageOf), state),
    contracts: listed(contracts.flatMap(lineageOf), contract),
    flows: listed(
      apps.flatMap(({ flows, responders }) => [...flows, ...responders]),
      flow,
    ),
  };
}

/** The schemas of which a lock can say nothing. */
export function unseenSchemas({ states, contracts, flows }: Lock): string[] {
  const schemas = [
    ...Object.entries(states).map(([key, { fields }]) => [`the state ${key}`, fields] as const),
    ...Object.entries(contracts).flatMap(([key, { commands }]) =>
      Object.entries(commands).map(([name, { fields }]) => [`the command ${name} of ${key}`, fields] as const),
    ),
    ...Object.entries(flows).map(([key, { input }]) => [`the input of ${key}`, input] as const),
  ];
  return schemas.flatMap(([subject, fields]) => (fields?.[ROOT]?.includes(UNSEEN) ? subject : []));
}
