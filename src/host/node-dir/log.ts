import { pino, type Logger } from 'pino';
import { printable } from '../../machines/progress/format.js';
import type { Streams } from '../streams.js';

/** Lines are dropped while this much waits for a reader that has stopped reading. */
const MAX_WAITING_BYTES = 16 * 1024 * 1024;

/** A log of lines of JSON. What cannot be written, as on a full disk, is lost, and a later line says how much. */
export function createLogger(node: string | undefined, level: string, out: Streams['stdout']): Logger {
  const stream = out as Streams['stdout'] & Partial<NodeJS.WriteStream>;
  let lostLines = 0;
  const written = (error: Error | null | undefined): void => {
    if (error) {
      lostLines++;
      // The stream is about to emit this error, which would end a process that has no listener for it.
      if (!stream.listeners?.('error').includes(ignore)) stream.once?.('error', ignore);
    } else if (lostLines > 0) {
      const fields = { code: 'LOG_LINES_LOST', lostLines };
      lostLines = 0;
      logger.warn(fields, 'The log could not be written for a while.');
    }
  };
  const write = (line: string): void => {
    if ((stream.writableLength ?? 0) > MAX_WAITING_BYTES) lostLines++;
    // The write that failed may have left a part of its line.
    else stream.write(`${lostLines > 0 ? '\n' : ''}${printable(line.trimEnd())}\n`, written);
  };
  const logger: Logger = pino(
    {
      level,
      base: { node, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
  return logger;
}

function ignore(): void {}
