import { constants, createPrivateKey, createPublicKey, sign, X509Certificate, type KeyObject } from 'node:crypto';
import type { SecureContextOptions, TLSSocket } from 'node:tls';
import { AsnConvert } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';
import { KeyPair, type PublicKey } from '../../../ledger/keys/keys.js';
import { tlsSeedOf } from '../../../ledger/keys/transport-keys.js';

const ED25519_OID = '1.3.101.112';
const COMMON_NAME_OID = '2.5.4.3';

function privateKeyOf(seed: Uint8Array): KeyObject {
  const d = Buffer.from(seed).toString('base64url');
  const x = Buffer.from(new KeyPair(seed).publicKey, 'hex').toString('base64url');
  return createPrivateKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', d, x } });
}

/** A certificate that only wraps the key, as TLS demands. Nobody reads its name or dates, so there is nothing to renew. */
function selfSignedCertificate(privateKey: KeyObject): string {
  const algorithm = new x509.AlgorithmIdentifier({ algorithm: ED25519_OID });
  const value = new x509.AttributeValue({ utf8String: 'partiture' });
  const name = new x509.Name([
    new x509.RelativeDistinguishedName([new x509.AttributeTypeAndValue({ type: COMMON_NAME_OID, value })]),
  ]);
  const publicKey = createPublicKey(privateKey).export({ format: 'der', type: 'spki' });
  const tbsCertificate = new x509.TBSCertificate({
    serialNumber: Uint8Array.of(1).buffer,
    signature: algorithm,
    issuer: name,
    subject: name,
    validity: new x509.Validity({ notBefore: new Date(0), notAfter: new Date('9999-12-31T23:59:59Z') }),
    subjectPublicKeyInfo: AsnConvert.parse(publicKey, x509.SubjectPublicKeyInfo),
  });
  const signature = sign(null, new Uint8Array(AsnConvert.serialize(tbsCertificate)), privateKey);
  const signatureValue = Uint8Array.from(signature).buffer;
  const certificate = new x509.Certificate({ tbsCertificate, signatureAlgorithm: algorithm, signatureValue });
  return new X509Certificate(new Uint8Array(AsnConvert.serialize(certificate))).toString();
}

/** How a member presents itself at either end of a connection. */
export function credentialsOf(keys: KeyPair): SecureContextOptions {
  const privateKey = privateKeyOf(tlsSeedOf(keys));
  return {
    key: privateKey.export({ format: 'pem', type: 'pkcs8' }),
    cert: selfSignedCertificate(privateKey),
    minVersion: 'TLSv1.3',
    sigalgs: 'ed25519',
    // With no tickets and no session cache, every connection proves its key afresh.
    secureOptions: constants.SSL_OP_NO_TICKET,
  };
}

/**
 * The key that the other end signed the handshake with. OpenSSL checks that signature against the first certificate
 * even when no authority vouches for it, which is all that `rejectUnauthorized: false` gives up.
 */
export function provenKeyOf(socket: TLSSocket): PublicKey | undefined {
  const key = socket.getPeerX509Certificate()?.publicKey;
  if (key?.asymmetricKeyType !== 'ed25519') return undefined;
  return Buffer.from(key.export({ format: 'jwk' }).x ?? '', 'base64url').toString('hex');
}
