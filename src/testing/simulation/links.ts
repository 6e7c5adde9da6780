import type { Message } from '../../machines/protocols/messages.js';
import { decodeFrame, encodeFrame } from '../../runtime/sessions/wire.js';
import { MemoryNetwork, type Packet } from '../../transport/memory.js';
import type { VirtualClock } from '../virtual-clock.js';
import { diceFor, type Dice } from './dice.js';
import type { FaultKind } from './faults.js';
import type { Member } from './member.js';

interface World {
  readonly seed: number;
  readonly clock: VirtualClock;
  member(key: string): Member;
  sent(from: Member, to: Member, lines: readonly string[]): void;
  lie(liar: Member, dice: Dice, message: Message): Message | undefined;
}

/** The wires of a run. Each frame takes its own time, so frames overtake each other even without a fault. */
export class Links {
  readonly memory = new MemoryNetwork((packet) => this.#carry(packet));
  readonly #dice = new Map<string, Dice>();

  constructor(private readonly world: World) {}

  #carry(packet: Packet): void {
    const { seed, clock } = this.world;
    const [from, to] = [this.world.member(packet.from), this.world.member(packet.to)];
    const lines = decodeFrame(packet.frame);
    this.world.sent(from, to, lines);
    const link = `${from.name}/${to.name}`;
    const dice = this.#dice.get(link) ?? diceFor(seed, 'link', link);
    this.#dice.set(link, dice);
    const latencyMs = dice.int(1, 12);
    const on = (kind: FaultKind): Dice | undefined => (from.suffers(kind) ?? to.suffers(kind))?.dice;
    if (this.#cuts(from, to) || this.#cuts(to, from) || on('loss')?.chance(0.5)) return;
    const frame = from.suffers('lie') ? encodeFrame(lines.map((line) => this.#twisted(from, to, line))) : packet.frame;
    // A frame outlasts a restart, as it would in a broker, but not the time that it takes to replace a disk.
    const losses = from.losses + to.losses;
    const deliverIn = (ms: number): unknown =>
      clock.setTimer(ms, () => from.losses + to.losses === losses && this.memory.deliver({ ...packet, frame }));
    const extraMs = (fault: Dice): number => fault.int(0, fault.pick([30, 3_000, 60_000]));
    const [delay, duplication] = [on('delay'), on('duplication')];
    deliverIn(latencyMs + (delay ? extraMs(delay) : 0));
    if (duplication) deliverIn(latencyMs + extraMs(duplication));
  }

  /** Some partitions cut a party off from all others, and some from only some. */
  #cuts(member: Member, other: Member): boolean {
    const fault = member.suffers('partition');
    return fault !== undefined && diceFor(this.world.seed, 'cut', member.name, fault.commit, other.name).chance(0.7);
  }

  /** A party that lied to its notary would only spoil its own transaction, and its own vault with it. */
  #twisted(from: Member, to: Member, line: string): string {
    const [header, payload] = line.split('\t');
    const dice = from.suffers('lie')?.dice;
    // One that always lied would seldom come as far as the later messages of a protocol.
    if (!dice || !payload || to.isNotary || dice.chance(0.5)) return line;
    const lie = this.world.lie(from, dice, Object(JSON.parse(payload)) as Message);
    return lie ? `${header}\t${JSON.stringify(lie)}` : line;
  }
}
