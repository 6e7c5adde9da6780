import fc from 'fast-check';
import { expect, it } from 'vitest';
import { encodeFrames, encodeHeartbeat, FrameReader } from '../../../src/transport/tls/frames.js';
import { errorOf, seeded } from '../../ledger/fixtures.js';

it('writes each frame after its length, and a heartbeat as the reserved length', () => {
  expect(encodeFrames([Uint8Array.of(1, 2), Uint8Array.of()]).toString('hex')).toBe('00000002010200000000');
  expect(encodeHeartbeat().toString('hex')).toBe('ffffffff');
});

it('reads the same frames wherever the stream is cut, and skips heartbeats', () => {
  const items = fc.array(fc.option(fc.uint8Array({ maxLength: 40 })));
  const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
  const property = fc.property(items, cuts, (sent, sizes) => {
    const stream = Buffer.concat(sent.map((frame) => (frame ? encodeFrames([frame]) : encodeHeartbeat())));
    const arrived: Uint8Array[] = [];
    const reader = new FrameReader(() => arrived.shift() ?? null);
    const read: Uint8Array[] = [];
    for (let offset = 0, turn = 0; offset < stream.length; turn++) {
      arrived.push(stream.subarray(offset, (offset += sizes[turn % sizes.length]!)));
      for (let frame; (frame = reader.next(40));) read.push(frame);
    }
    expect(read).toEqual(sent.filter((frame) => frame !== null));
  });
  fc.assert(property, seeded);
});

it('refuses an oversize frame by its header, without pulling its body', () => {
  const chunks = [Buffer.from('00000029', 'hex'), Buffer.alloc(41)];
  const { code, details } = errorOf(() => new FrameReader(() => chunks.shift() ?? null).next(40));
  expect([code, details, chunks.length]).toEqual(['FRAME_TOO_LARGE', { bytes: 41, allowed: 40 }, 1]);
});
