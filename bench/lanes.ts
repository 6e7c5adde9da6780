/** Makes one transaction. A lane is never called again before it has finished. */
export type Lane = () => Promise<void>;

export interface Round {
  readonly txPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** Of this process, all its threads included. */
  readonly cpuMsPerTx: number;
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * share), values.length - 1)] ?? NaN;
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

/** Keeps every lane busy for a time, or for a number of transactions. The time runs until the last has finished. */
export async function runLanes(lanes: readonly Lane[], { ms = Infinity, count = Infinity }): Promise<Round> {
  const latencies: number[] = [];
  const [startMs, cpuBefore] = [performance.now(), process.cpuUsage()];
  let started = 0;
  const drive = async (lane: Lane): Promise<void> => {
    for (let atMs = performance.now(); atMs - startMs < ms && started++ < count; atMs = performance.now()) {
      await lane();
      latencies.push(performance.now() - atMs);
    }
  };
  await Promise.all(lanes.map(drive));
  const { user, system } = process.cpuUsage(cpuBefore);
  return {
    txPerSecond: (latencies.length * 1_000) / (performance.now() - startMs),
    p50Ms: median(latencies),
    p99Ms: percentile(latencies, 0.99),
    cpuMsPerTx: (user + system) / 1_000 / latencies.length,
  };
}
