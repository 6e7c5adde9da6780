import { visibleSchema } from '../../base/json-schema.js';
import { sha256 } from '../../base/platform.js';
import type { Schema } from '../../base/schema.js';
import type { Contract } from '../../ledger/states/contract.js';
import { lineageOf } from '../../ledger/states/state-versions.js';
import { versionOf } from '../../ledger/states/state.js';
import { waitingPlaces } from '../../runtime/checkpoint/paths/places.js';
import type { Definition } from '../../strategies/definition.js';

// A fingerprint only says where to look. One that changes for no reason, as by another bundler, costs that look.

export interface ContractPrint {
  readonly hash: string;
  /** Whether one of its schemas does not show what it accepts, and so may have changed under the same hash. */
  readonly isOpaque: boolean;
}

const hashOf = (value: unknown): string => sha256(JSON.stringify(value)).slice(0, 16);

const contractPrints = new WeakMap<Contract, ContractPrint>();

/** Covers the versions, state types, commands and upgrades of a contract, but not its rules. */
export function contractPrint(newest: Contract): ContractPrint {
  let print = contractPrints.get(newest);
  if (print) return print;
  let isOpaque = false;
  const seen = (schema: Schema): unknown => visibleSchema(schema, String) ?? (isOpaque = true);
  const versions = lineageOf(newest).map(({ states, commands, upgrades = [] }) => [
    states.map((type) =>
      lineageOf(type).map((each) => [
        each.name,
        versionOf(each),
        seen(each.schema),
        each.conversion?.upgrade.toString(),
      ]),
    ),
    Object.values(commands).map(({ name, schema }) => [name, schema && seen(schema)]),
    upgrades.map(({ name }) => name),
  ]);
  contractPrints.set(newest, (print = { hash: hashOf(versions), isOpaque }));
  return print;
}

const flowPrints = new WeakMap<Definition, string>();

export function flowPrint(definition: Definition): string {
  const print = flowPrints.get(definition) ?? hashOf(waitingPlaces(definition.machine));
  flowPrints.set(definition, print);
  return print;
}
