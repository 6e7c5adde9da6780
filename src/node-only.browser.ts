// A browser runs no node. It reaches one through partiture-ts/client.
export {};
