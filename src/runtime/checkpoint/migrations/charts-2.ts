import type { Party } from '../../../ledger/keys/party.js';
import type { Exchange, Waiting } from '../../../machines/protocols/exchange.js';
import type { Recipient } from '../../../machines/protocols/recipients.js';
import type { Answer } from '../../../machines/protocols/messages.js';
import type { SignedTransaction } from '../../../ledger/transactions/signed-transaction.js';

// Version 1 of each built-in protocol was a list of steps. These tables say where a flow that waits in one of those steps
// stands in the chart of version 2.

type Variables = Record<string, unknown>;

export interface Move {
  /** The keys down to the state, joined by dots. */
  readonly to: string;
  /** The new id of the actor that the step waited for. Without one, the chart now waits by itself. */
  readonly actor?: string;
  /** Where it goes if that actor had a timer, which becomes the state's own. */
  readonly timed?: string;
}

export interface ChartMigration {
  /** By the id of the old step. */
  readonly moves: Readonly<Record<string, Move | ((variables: Variables) => Move)>>;
  readonly context?: (variables: Variables) => Variables;
}

/** Steps that have become states of the same name. */
function same(...names: string[]): Record<string, Move> {
  return Object.fromEntries(names.map((name) => [name, { to: name, actor: name }]));
}

/** The loop that waited for answers and served requests. */
function exchange(step: string, state: string, listening: string, timed?: string): Record<string, Move> {
  return {
    [`${step}/NEXT`]: { to: `${state}.${listening}`, timed: timed && `${state}.${timed}` },
    [`${step}/SERVE`]: { to: `${state}.serving`, actor: 'SERVE' },
  };
}

interface Standing {
  readonly tx: SignedTransaction;
  readonly phase: 'accepted' | 'inFlight' | 'orphaned' | 'final';
  /** A message that was taken, and not dealt with yet. Only a valid `prepare` was ever stored here. */
  readonly answer?: Answer;
}

function fromStanding({ standing, ...variables }: Variables): Variables {
  if (!standing) return variables;
  const { tx, phase, answer, visibility, ...rest } = standing as Standing & Variables;
  const prepare = answer?.message?.type === 'prepare' ? answer.message : undefined;
  return {
    ...variables,
    ...rest,
    tx: prepare ? tx.withSignatures(prepare.signatures) : tx,
    receipts: prepare?.receipts,
    record: visibility,
    isOrphaned: phase === 'orphaned',
  };
}

const receiving: ChartMigration = {
  moves: {
    AWAIT_PROPOSAL: { to: 'AWAIT_PROPOSAL' },
    resolved: { to: 'screening', actor: 'screen' },
    ...same('RESOLVE_BACK_CHAIN', 'VERIFY'),
  },
};

const sending: ChartMigration = {
  moves: { ...same('SEND'), ...exchange('AWAIT_RECEIPT', 'AWAIT_RECEIPT', 'listening') },
};

/** Gives each recipient the session that it is being sent the transaction on, for its delivery to take over. */
function withSessions({ waiting = [], request, recipients, ...variables }: Variables): Variables {
  const asked = request as Exchange['request'];
  const recipientOf = (party: Party): Recipient => {
    const { session, grant } = (waiting as Waiting).find((each) => each.session.peer.key === party.key) ?? {};
    const message = asked?.session.id === session?.id ? asked?.message : undefined;
    return { party, session, sent: grant && { grant, request: message } };
  };
  return { ...variables, recipients: (recipients as Party[]).map(recipientOf) };
}

const recordAgain: Move = { to: 'RECORD', actor: 'RECORD' };

/** By the id of the machine. */
export const TO_VERSION_2: Readonly<Record<string, ChartMigration>> = {
  collectSignatures: {
    moves: { ...same('PROPOSE'), ...exchange('AWAIT_SIGNATURES', 'AWAIT_SIGNATURES', 'needed', 'optional') },
  },
  finalize: {
    moves: {
      ...same('audience', 'OFFER', 'NOTARISE', 'RECORD'),
      'AWAIT_STORED/NEXT': { to: 'AWAIT_STORED.noneAnswered', timed: 'AWAIT_STORED.someAnswered' },
      ...exchange('AWAIT_RECORDED', 'AWAIT_RECORDED', 'overdue'),
    },
  },
  receiveFinality: {
    moves: {
      'unseen/then/proposal': { to: 'unseen.proposal', actor: 'proposal' },
      'unseen/then/ACCEPT': { to: 'unseen.ACCEPT', actor: 'ACCEPT' },
      'AWAIT_OUTCOME/NEXT'({ standing }) {
        const to = `AWAIT_OUTCOME.${(standing as Standing).phase}`;
        return { to, timed: to };
      },
      'AWAIT_OUTCOME/FOLLOW': ({ standing }) =>
        (standing as Standing).answer
          ? { to: 'AWAIT_OUTCOME.storing', actor: 'keepInFlight' }
          : { to: 'AWAIT_OUTCOME.looking', actor: 'lookInLedger' },
      ...same('ASK_NOTARY', 'RECORD', 'AFTER_FINALITY'),
    },
    context: fromStanding,
  },
  notarise: {
    moves: {
      ...exchange('ATTEMPTS/AWAIT_VERDICT', 'AWAIT_VERDICT', 'listening'),
      'ATTEMPTS/PAUSE': { to: 'PAUSE', actor: 'PAUSE' },
    },
  },
  settle: {
    moves: {
      ...same('NOTARISE', 'RECORD'),
      // To record again changes nothing, and starts a delivery for each recipient that is left.
      'DELIVER/PAUSE': recordAgain,
      'DELIVER/AWAIT_RECORDED/NEXT': recordAgain,
      'DELIVER/AWAIT_RECORDED/SERVE': recordAgain,
    },
    context: withSessions,
  },
  notaryService: {
    moves: {
      RECEIVE_REQUEST: { to: 'RECEIVE_REQUEST' },
      RECALL: { to: 'validating.RECALL', actor: 'RECALL' },
      'VALIDATE/then/TRANSACTION/RESOLVE_BACK_CHAIN': {
        to: 'validating.RESOLVE_BACK_CHAIN',
        actor: 'RESOLVE_BACK_CHAIN',
      },
      'VALIDATE/then/TRANSACTION/VERIFY': { to: 'validating.VERIFY', actor: 'VERIFY' },
      ...same('DECIDE'),
    },
  },
  receiveProposal: receiving,
  receiveSent: receiving,
  sendStates: sending,
  sendTransaction: sending,
};
