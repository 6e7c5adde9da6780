import { run } from './program.js';

// A reader such as `head` may leave before the output ends, and a node's log listens for its own failures.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE' && process.stdout.listenerCount('error') === 1) throw error;
});

const exitCode = await run(process.argv.slice(2), process);

// An app may hold timers or sockets open, so the process ends itself, once its output has left.
await Promise.all(
  [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.on('error', resolve).write('', resolve)),
  ),
);
process.exit(exitCode);
