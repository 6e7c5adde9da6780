import { parseAddress } from '../../ledger/network/address.js';
import type { PartitureError } from '../../base/errors.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Member } from '../../ledger/network/network-map.js';
import type { Party } from '../../ledger/keys/party.js';
import type { Connection } from './connection.js';
import type { Context } from './context.js';
import { dial } from './handshake/dial.js';
import { fault, faultFrom } from './faults.js';
import type { Terms } from './handshake/greeting.js';
import { ReceiveWindow } from './receive-window.js';

const FIRST_REDIAL_DELAY_MS = 100;

/** A hint makes the node send all that is unacknowledged, which a peer must not be able to order without pause. */
const HINT_GAP_MS = 250;

/** How this node stands with another member. */
export interface PeerStatus {
  readonly party: Party;
  readonly address?: string;
  readonly connected: boolean;
  /** When `connected` last changed, in milliseconds since 1970. */
  readonly since: number;
  /** Why it is not connected. Absent while the first attempt is under way. */
  readonly problem?: Pick<PartitureError, 'code' | 'message' | 'details'>;
  readonly queuedBytes: number;
  /** Frames that could not be sent when the node gave them. The node sends them again. */
  readonly droppedFrames: number;
}

interface Link extends Pick<Terms, 'maxFrameBytes'> {
  readonly connection: Connection;
  readonly dialledBy: 'us' | 'them';
}

/**
 * Keeps one member connected, with queues, limits and timers that no other member shares.
 *
 * It holds at most one connection that each side dialled, reads from both, and sends on the newer. So two members that
 * dial at once need not agree on which to close, and one that comes back from a crash is answered on its new connection
 * while the old one still looks alive.
 */
export class Peer {
  readonly party: Party;
  readonly tlsKey: PublicKey | undefined;
  readonly #context: Context;
  readonly #receiveWindow: ReceiveWindow;
  #address: string | undefined;
  /** Oldest first. */
  #links: Link[] = [];
  /** Abandons the attempt to dial that is under way, or the wait for the next. */
  #stopDialling: (() => void) | undefined;
  #failures = 0;
  #since: number;
  #problem: PartitureError | undefined;
  #droppedFrames = 0;
  #overflowed = false;
  #hintGap: { readonly stop: () => void; owed: boolean } | undefined;
  #closed = false;

  constructor(context: Context, { party, address, tlsKey }: Member) {
    this.party = party;
    this.tlsKey = tlsKey;
    this.#context = context;
    this.#address = address;
    this.#since = context.clock.now();
    this.#receiveWindow = new ReceiveWindow(context, party.key, () =>
      this.#links.forEach((link) => this.#readFrom(link)),
    );
    this.#dial();
  }

  get status(): PeerStatus {
    const problem = this.#problem;
    return {
      party: this.party,
      address: this.#address,
      connected: this.#links.length > 0,
      since: this.#since,
      problem: problem && { code: problem.code, message: problem.message, details: problem.details },
      queuedBytes: this.#links.reduce((sum, link) => sum + link.connection.queuedBytes, 0),
      droppedFrames: this.#droppedFrames,
    };
  }

  /** Nothing is held for a member that is down: the node has it on disk, and sends it at the next `connected` hint. */
  send(frame: Uint8Array): void {
    const { limits, log } = this.#context;
    const link = this.#links.at(-1);
    if (!link) return void this.#droppedFrames++;
    if (frame.length > link.maxFrameBytes) {
      // The member would cut the connection at each resend, and every other flow with it would suffer.
      log.fault(this.party, fault('FRAME_TOO_LARGE', { bytes: frame.length, allowed: link.maxFrameBytes }));
    } else if (link.connection.queuedBytes >= limits.queuedBytes) {
      if (!this.#overflowed) log.fault(this.party, fault('QUEUE_FULL'));
      this.#overflowed = true;
    } else return link.connection.write(frame);
    this.#droppedFrames++;
  }

  /** Takes over a connection on which the member has proved its key and been greeted. */
  adopt(connection: Connection, { maxFrameBytes, heartbeatMs }: Terms, dialledBy: Link['dialledBy']): void {
    const { clock, limits, log } = this.#context;
    const link = { connection, maxFrameBytes, dialledBy };
    const replaced = this.#links.find((other) => other.dialledBy === dialledBy);
    if (this.#links.length === 0) {
      this.#since = clock.now();
      this.#problem = undefined;
      log.connected(this.party);
    }
    this.#links = [...this.#links, link];
    if (replaced) {
      const reason = fault('PEER_REPLACED');
      log.fault(this.party, reason);
      replaced.connection.cut(reason);
    }
    connection.keepAlive(clock, Math.max(limits.heartbeatMs, heartbeatMs), () => this.#receiveWindow.hasRoom);
    this.#hint();
    connection.handTo({
      readable: () => this.#readFrom(link),
      drained: () => {
        if (this.#overflowed) this.#hint();
      },
      closed: (reason) => this.#lose(link, reason),
    });
  }

  moveTo(address: string | undefined): void {
    if (address === this.#address) return;
    this.#address = address;
    this.#links.find((link) => link.dialledBy === 'us')?.connection.cut(fault('PEER_MOVED'));
    this.#failures = 0;
    this.#dial();
  }

  close(): void {
    this.#closed = true;
    this.#stopDialling?.();
    this.#hintGap?.stop();
    for (const { connection } of this.#links) connection.cut(fault('TRANSPORT_CLOSED'));
  }

  #readFrom({ connection }: Link): void {
    while (this.#receiveWindow.hasRoom) {
      const frame = connection.read(this.#context.endpoint.maxFrameBytes);
      if (!frame) return;
      this.#receiveWindow.deliver(frame);
    }
  }

  #lose(link: Link, reason: PartitureError): void {
    const { clock, limits, log } = this.#context;
    const wasSending = link === this.#links.at(-1);
    this.#links = this.#links.filter((other) => other !== link);
    if (this.#closed) return;
    if (this.#links.length > 0) {
      if (reason.code === 'FRAME_TOO_LARGE') log.fault(this.party, reason);
      if (wasSending) this.#hint();
      return;
    }
    // A member that accepts connections only to drop them is dialled ever less often, like one that refuses them.
    // The clock may have been set back meanwhile.
    if (Math.abs(clock.now() - this.#since) >= limits.heartbeatMs) this.#failures = 0;
    this.#since = clock.now();
    this.#report(reason);
    if (!this.#stopDialling) this.#dialLater();
  }

  /** A member that stays down for one reason is logged once. */
  #report(reason: PartitureError): void {
    if (reason.code !== this.#problem?.code) this.#context.log.fault(this.party, reason);
    this.#problem = reason;
  }

  #dial(): void {
    this.#stopDialling?.();
    this.#stopDialling = undefined;
    if (this.#links.length > 0) return;
    const { tlsKey } = this;
    if (tlsKey === undefined) return this.#report(fault('PEER_NO_TLS_KEY'));
    if (this.#address === undefined) return void (this.#problem = fault('PEER_NOT_DIALLABLE'));
    const { connection, welcomed } = dial(this.#context, parseAddress(this.#address), { key: this.party.key, tlsKey });
    let abandoned = false;
    this.#stopDialling = (): void => {
      abandoned = true;
      connection.cut(fault('TRANSPORT_CLOSED'));
    };
    void welcomed.then(
      (terms) => {
        if (abandoned) return;
        this.#stopDialling = undefined;
        this.adopt(connection, terms, 'us');
      },
      (thrown) => {
        if (abandoned) return;
        this.#stopDialling = undefined;
        if (this.#links.length > 0) return;
        this.#report(faultFrom(thrown));
        this.#dialLater();
      },
    );
  }

  /** The jitter keeps the members that lost one peer from all calling it back at the same moment. */
  #dialLater(): void {
    const { clock, limits } = this.#context;
    const longestMs = Math.min(limits.maxRedialDelayMs, FIRST_REDIAL_DELAY_MS * 2 ** this.#failures++);
    this.#stopDialling = clock.setTimer(Math.ceil((longestMs * (1 + Math.random())) / 2), () => this.#dial());
  }

  #hint(): void {
    this.#overflowed = false;
    if (this.#hintGap) return void (this.#hintGap.owed = true);
    const stop = this.#context.clock.setTimer(HINT_GAP_MS, () => {
      const owed = this.#hintGap?.owed;
      this.#hintGap = undefined;
      if (owed && this.#links.length > 0) this.#hint();
    });
    this.#hintGap = { stop, owed: false };
    this.#context.endpoint.connected(this.party.key);
  }
}
