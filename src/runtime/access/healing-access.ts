import type { MaybePromise } from '../../base/maybe-promise.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Greeting, HealingHost, Share, ShareReads } from '../../machines/healing-host.js';
import type {
  SecondSpend,
  HeldVerdicts,
  ProvenVerdict,
  VerdictCursor,
} from '../../machines/protocols/healing/verdicts.js';
import type { Session } from '../../machines/session.js';
import type { NodeResources } from '../environment.js';
import type { OpenTurn } from '../flow/open-turn.js';
import { heldVerdicts } from './held-verdicts.js';
import { inFlightWith } from './in-checkpoints.js';

interface HealingAccessOwner {
  readonly id: string;
  readonly resources: Pick<NodeResources, 'environment' | 'healing'>;
  readonly turn: OpenTurn;
  readonly sessions: { peerEpoch(session: Session): string | undefined };
  settled(): MaybePromise<void>;
}

/** Ties the node's healing to one flow. */
export class HealingAccess implements HealingHost {
  constructor(private readonly owner: HealingAccessOwner) {}

  get epoch(): string | undefined {
    return this.owner.resources.environment.loss.epoch;
  }

  get isRecovering(): boolean {
    return this.owner.resources.environment.loss.isRecovering;
  }

  async read(): Promise<ShareReads> {
    await this.owner.settled();
    return this.owner.resources.environment.storage;
  }

  share(share: Share): void {
    this.owner.turn.shares.push(share);
  }

  async heldVerdicts(notary: Party, at: VerdictCursor): Promise<HeldVerdicts> {
    await this.owner.settled();
    return heldVerdicts(this.owner.resources.environment, notary, at);
  }

  restoreVerdicts(verdicts: readonly ProvenVerdict[]): Promise<SecondSpend[]> {
    return this.owner.resources.healing.restoreVerdicts(verdicts);
  }

  inFlightWith(peer: Party): Promise<string[]> {
    return inFlightWith(this.owner.resources.environment, peer);
  }

  retrySearches(): void {
    this.owner.resources.healing.retrySearches();
  }

  seal(text: string): string {
    return this.owner.resources.healing.seal(text);
  }

  unseal(sealed: string): string | undefined {
    return this.owner.resources.healing.unseal(sealed);
  }

  greet(peer: Party, onAnswer: (greeting: Greeting) => void): () => void {
    return this.owner.resources.healing.greet(this.owner.id, peer, onAnswer);
  }

  compareSoon(): void {
    this.owner.resources.healing.compareSoon();
  }

  async endForgottenSessions(session: Session): Promise<void> {
    const epoch = this.owner.sessions.peerEpoch(session);
    if (epoch !== undefined) await this.owner.resources.healing.endForgottenSessions(session.peer, epoch);
  }
}
