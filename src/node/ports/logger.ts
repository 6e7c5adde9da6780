/** Where a node reports what an operator should know. A pino logger fits. Peers' text is only ever in `fields`. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}
