// oxlint-disable-next-line import/no-unassigned-import -- the certificate library needs it loaded first
import 'reflect-metadata';
import { X509CertificateGenerator } from '@peculiar/x509';
import { KeyObject, webcrypto } from 'node:crypto';

export async function makeIdentity(): Promise<{ privateKey: string; certificate: string }> {
  const algorithm = { name: 'Ed25519' };
  const keys = (await webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify'])) as webcrypto.CryptoKeyPair;
  // Only the key is ever checked: hosts have no common clock to judge dates by.
  const dates = { notBefore: new Date('2000-01-01'), notAfter: new Date('9999-12-31') };
  const certificate = await X509CertificateGenerator.createSelfSigned(
    { name: 'CN=fake-cmd', keys, signingAlgorithm: algorithm, ...dates },
    webcrypto,
  );
  return {
    privateKey: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
    certificate: certificate.toString('pem'),
  };
}
