/** A mistake that a node could really have, as replacements in its source, and how the simulator must report it. */
export interface Bug {
  readonly name: string;
  /**
   * Each pattern must match exactly once in its place, which is a file or a folder of `src`. A folder and a short pattern
   * let the code move and be reworded. The replacement may use `$&` and `$1`, as in `String.replace`.
   */
  readonly edits: readonly (readonly [place: string, pattern: string | RegExp, replacement: string])[];
  readonly workload: string;
  /** The faults that bring it out, for one that all kinds together would take hundreds of runs to. */
  readonly kinds?: string;
  /** Any one of these. */
  readonly rules: readonly string[];
}

export const bugs: readonly Bug[] = [
  {
    name: 'messages are sent before their commit',
    edits: [
      ['node', /(?<=outbound\.dispatch\()\w+\.outbox/, '[]'],
      ['node', /await [\w.#]*storage\.commit\((\w+)\)/, 'this.outbound.dispatch($1.outbox, []); $&'],
    ],
    workload: 'yo',
    rules: ['commit before send'],
  },
  {
    name: 'messages are acknowledged before their commit',
    edits: [['node/messaging', /!\(\w+ instanceof LiveFlow\)/, 'true']],
    workload: 'yo',
    rules: ['every flow ends', 'no stray failure'],
  },
  {
    name: 'the result of a failed commit is shown',
    edits: [
      [
        'node',
        /(?<![.#])\bfailed\((\w+): Turns.*\{/,
        '$& for (const { commit } of $1.values()) this.#options.feeds.publish(commit.flow);',
      ],
    ],
    workload: 'yo',
    rules: ['results are durable'],
  },
  {
    name: 'a message that comes twice is taken twice',
    edits: [['runtime/sessions/sessions.ts', ' || header.seq < state.received', '']],
    workload: 'yo',
    rules: ['no stray failure', 'every flow ends'],
  },
  {
    name: 'the notary does not check uniqueness',
    edits: [
      ['storage/shared/notary.ts', 'if (spent.length > 0)', 'if (false)'],
      ['storage/sqlite/notary.ts', 'INSERT INTO notary_spent', 'INSERT OR IGNORE INTO notary_spent'],
    ],
    workload: 'yo',
    rules: ['spent once'],
  },
  {
    name: 'finality is not bound to the id that was signed',
    edits: [
      ['machines/protocols/receive-finality.ts', 'import type { SignedTransaction }', 'import { SignedTransaction }'],
      [
        'machines/protocols/receive-finality.ts',
        'verify: (message, session, context) =>',
        `verify: (message, session, context, host) =>
          message.type === 'propose' ? { type: 'final', tx: SignedTransaction.parse(message.tx, host.network.id) } :`,
      ],
    ],
    workload: 'yo',
    kinds: 'lie,duplication',
    rules: ['need to know'],
  },
  {
    name: "the notary's signature is not checked",
    edits: [
      [
        'ledger/transactions/signed-transaction.ts',
        "this.#check({ key: this.tx.notary.key, signature }, 'notarisation');",
        '',
      ],
    ],
    workload: 'yo',
    kinds: 'lie,duplication',
    rules: ['fully signed'],
  },
  {
    name: 'a flow that ends keeps its locks',
    edits: [['storage/sqlite/commit.ts', 'releaseLocks(db, flow.id);', 'void 0;']],
    workload: 'trade',
    rules: ['no lock is left'],
  },
  {
    name: 'a killed flow drops its transaction in flight',
    edits: [['runtime', /(?<=ledger\.)handOver\(/, 'release(']],
    workload: 'yo',
    kinds: 'kill,delay',
    rules: ['all agree', 'every flow ends'],
  },
  {
    name: 'a flow that lives on keeps a transaction that it no longer sees through',
    edits: [['runtime', /!carried\.has\([\w.]+\)/, 'hasEnded(this)']],
    workload: 'mishap',
    kinds: 'delay,loss',
    rules: ['the workload runs'],
  },
  {
    name: 'a timer is not mended when the clock goes back',
    edits: [['runtime/xstate/timers.ts', 'if (setAtMs - backMs <= nowMs + STEP_MS)', 'if (true)']],
    workload: 'mishap',
    kinds: 'clock-step,crash-after',
    rules: ['timers fire'],
  },
  {
    name: 'reconciliation records what was never accepted',
    edits: [['machines/protocols/healing', /const isProven = hasProof \|\|/, 'const isProven = true ||']],
    workload: 'yo',
    kinds: 'lie,crash-after',
    rules: ['need to know'],
  },
  {
    name: 'reconciliation offers what is shared with another peer',
    edits: [
      ['storage/sqlite/shares.ts', /(?<=position FROM shares WHERE )peer = \?(?= AND tx_id >=)/, '? IS NOT NULL'],
    ],
    workload: 'yo',
    kinds: 'lie,database-lost',
    rules: ['need to know', 'no stray failure'],
  },
  {
    name: 'reconciliation does not look into small ranges',
    edits: [['machines/protocols/healing', /else gathered\.push\(/, 'else void Array(']],
    workload: 'yo',
    kinds: 'old-copy,delay',
    rules: ['all agree'],
  },
  {
    name: 'a recovering node does not take its confidential keys back',
    edits: [
      ['node/ledger/keyring.ts', /await this\.labels\.recall\(position, rows\);/, ''],
      ['node/ledger/key-labels.ts', /3 \* this\.environment\.keyGap/, '0'],
    ],
    workload: 'cash',
    kinds: 'database-lost,delay',
    rules: ['all agree'],
  },
  {
    name: 'peers keep waiting on forgotten sessions',
    edits: [['runtime/live-flow.ts', /this\.host\.sessions\.forgottenBy\(peer, epoch\);/, '']],
    workload: 'cash',
    kinds: 'database-lost,delay',
    rules: ['every flow ends'],
  },
  {
    name: 'an observer is not owed a transaction whose flow was killed',
    edits: [
      [
        'machines/protocols/recipients.ts',
        /of duty\.recipients(?=\.map)/,
        "of duty.recipients.filter((each) => !('offer' in each && each.offer))",
      ],
    ],
    workload: 'trade',
    kinds: 'kill,delay',
    rules: ['all agree'],
  },
  {
    name: 'a node that lacks a version refuses the transaction',
    edits: [['machines/protocols/resolve.ts', '!CONTRACT_FAULTS.includes(thrown.code)', 'true']],
    workload: 'bills',
    rules: ['no stray failure'],
  },
];
