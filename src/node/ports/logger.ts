import { callDetached } from '../../base/maybe-promise.js';

/** Where a node reports what an operator should know. A pino logger fits. Peers' text is only ever in `fields`. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** A line that cannot be written is dropped: there is nowhere left to report that, and it must stop nothing. */
export function neverFailing(logger: Logger): Logger {
  const at =
    (level: keyof Logger): Logger['info'] =>
    (fields, message) =>
      callDetached(
        () => logger[level](fields, message),
        () => undefined,
      );
  return { info: at('info'), warn: at('warn'), error: at('error') };
}
