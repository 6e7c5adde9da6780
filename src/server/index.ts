export { startNode, type StartedNode } from '../host/node-dir/serve.js';
export { createApi } from '../inspector/create-api.js';
export { inspectNetwork } from '../inspector/inspect-network.js';
export type { ApiOptions } from './api.js';
export { listen, type Listening, type ListenOptions } from './listen.js';
export { createToken, type Token } from './tokens.js';
export type { StartNodeSettings } from '../host/node-dir/serve.js';
export type { NodeParts } from './routes/operations.js';
