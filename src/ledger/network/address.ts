import { PartitureError, quote } from '../../base/errors.js';

/** A TCP address. An IPv6 host has no brackets here. */
export interface Address {
  readonly host: string;
  readonly port: number;
}

const HOST_AND_PORT = /^(?:\[([0-9a-f.]*:[0-9a-f:.]{1,44})\]|(\w[\w.-]{0,252})):([1-9]\d{0,4})$/i;

/** Reads `host:port`, where the host is a DNS name, an IPv4 address, or an IPv6 address in brackets. */
export function parseAddress(text: string): Address {
  const [, ipv6, name, port] = HOST_AND_PORT.exec(text) ?? [];
  const host = ipv6 ?? name;
  if (host !== undefined && Number(port) <= 65535) return { host, port: Number(port) };
  throw new PartitureError(
    'ADDRESS_INVALID',
    `${quote(String(text))} is not an address. Write a host and a port from 1 to 65535, ` +
      'such as node.example.com:10200 or [2001:db8::1]:10200.',
  );
}

/** Where a program on the same host finds a web server that listens at this address. */
export function urlOf({ host, port }: Address, isSecure: boolean): string {
  const near = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host;
  return `${isSecure ? 'https' : 'http'}://${near.includes(':') ? `[${near}]` : near}:${port}`;
}
