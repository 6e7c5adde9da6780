import { jsonText, Unencodable } from '../../base/json.js';

/** What comes before a field's value in JSON: for the first field of an object, and for a later one. */
interface Label {
  readonly first: string;
  readonly later: string;
}

/** Data may use any text as a key, so both the number and the length of those kept need a bound. */
const MAX_KEPT = 2_048;
const MAX_KEPT_LENGTH = 63;

export function checkKey(key: string): string {
  // The second would make data pass for an actor when it is restored.
  if (key === '__proto__' || key === 'xstate$$type') throw new Unencodable('is a reserved key. Use another name.');
  return key;
}

/** Checkpoints use the same few keys again and again. Each is escaped only once, which saves much garbage. */
export class Labels {
  readonly #kept = new Map<string, Label>();

  get(key: string): Label {
    return this.#kept.get(key) ?? this.#make(key);
  }

  #make(key: string): Label {
    checkKey(key);
    // Joining gives flat text, where adding would give a tree to be walked at each use.
    const label = { first: ['{', jsonText(key), ':'].join(''), later: [',', jsonText(key), ':'].join('') };
    if (this.#kept.size >= MAX_KEPT) this.#kept.clear();
    if (key.length <= MAX_KEPT_LENGTH) this.#kept.set(key, label);
    return label;
  }
}
