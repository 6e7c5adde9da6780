import { showProgress, type Flow, type Node } from 'partiture-ts';

export function heading(text: string): void {
  console.log(`\n== ${text}`);
}

/** Runs a flow to its end, and shows its steps meanwhile. */
export async function show<Given, Output>(node: Node, flow: Flow<Given, Output>, input: NoInfer<Given>) {
  const run = await node.start(flow, input);
  await showProgress(run.progress);
  return run.result;
}

/** Runs a flow to its end. */
export async function quietly<Given, Output>(node: Node, flow: Flow<Given, Output>, input: NoInfer<Given>) {
  return (await node.start(flow, input)).result;
}
