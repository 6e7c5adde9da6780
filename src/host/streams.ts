type Stream = Pick<NodeJS.WriteStream, 'write'> & Partial<Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'rows'>>;

/** Where output goes: the streams of the process, or stand-ins for them. */
export interface Streams {
  readonly stdout: Stream;
  readonly stderr: Stream;
}
