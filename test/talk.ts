import { z } from 'zod';
import { defineApp, defineFlow, defineResponder } from '../src/index.js';
import { testNetwork } from './support.js';

export const stepsFlow = (steps, options = {}) => defineFlow({ name: 'test.talk', input: z.any(), steps, ...options });

/** A network whose flow opens the session `bolt` and goes on with `ours`, while each peer answers with `theirs`. */
export async function talk(ours, theirs?, options = {}) {
  const flow = stepsFlow((steps) => ours(steps.open('bolt', () => 'Bolt')));
  const app = defineApp({ flows: [flow], responders: theirs ? [defineResponder({ flow, steps: theirs })] : [] });
  const network = await testNetwork({ apps: [app], ...options });
  const responderOn = async (name) => (await network.node(name).flows.list({ name: 'test.talk.responder' })).flows[0];
  return {
    network,
    flow,
    app,
    responderOn,
    run: (input?) => network.run('Acme', flow, input),
    start: (input?) => network.node('Acme').start(flow, input),
  };
}

export const echo = (steps) =>
  steps
    .receive('heard', z.json(), ({ session }) => session)
    .send('answer', ({ session, heard }) => ({ session, payload: heard }));
