import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { Certificate } from '../../../protocols/x509/certificate.ts';
import { OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { checkKeyPair, type KeyPair, reasonOf } from '../key-pair.ts';
import type { ExtraFile } from '../settings.ts';
import { loadPem } from './files.ts';

/** The files of one certificate. Those not named are looked for beside `crt`. */
export interface PairFiles {
  crt: string;
  key?: string;
  ocsp?: string;
  issuer?: string;
}

export function looksFor(scope: Scope, extra: ExtraFile): boolean {
  return scope.global.tls.extraFiles?.includes(extra) ?? true;
}

function beside(scope: Scope, crt: string, extra: ExtraFile): string | undefined {
  if (!looksFor(scope, extra)) return undefined;
  const name = `${scope.global.tls.extraFilesDropExtension ? crt.replace(/\.crt$/, '') : crt}.${extra}`;
  return scope.inspect(name).kind === 'file' ? name : undefined;
}

function completeChain(scope: Scope, leaf: Certificate, given: Certificate[]): Certificate[] {
  const { issuerChains, skipSelfIssuedCa } = scope.global.tls;
  const issued = ({ certificates: [first] }: { certificates: Certificate[] }): boolean =>
    first !== undefined && first.subject.equals(leaf.issuer) && leaf.x509.checkIssued(first.x509);
  const chain = given.length > 0 ? given : (issuerChains.find(issued)?.certificates ?? []);
  return skipSelfIssuedCa ? chain.filter(({ selfIssued }) => !selfIssued) : chain;
}

function loadOcsp(scope: Scope, name: string, leaf: Certificate): OcspResponse | null {
  const der = scope.readFile(name);
  if (der.length === 0) return null;
  try {
    const response = new OcspResponse(der);
    const objection = response.objection(leaf);
    if (objection) throw new Error(objection);
    return response;
  } catch (error) {
    scope.warn(`'${name}' is not stapled: ${reasonOf(error)}`);
    return null;
  }
}

export function loadPair(scope: Scope, files: PairFiles, name = files.crt): KeyPair {
  const { crt } = files;
  const file = scope.checks ? loadPem(scope, crt).check(crt) : loadPem(scope, crt);
  const [leaf, ...given] = file.certificates;
  if (!leaf) throw new ConfigError(`'${crt}' holds no certificate in PEM form`);
  const keyName = files.key ?? (file.key ? undefined : beside(scope, crt, 'key'));
  const key = keyName ? loadPem(scope, keyName).key : file.key;
  if (!key) throw new ConfigError(`no private key found in '${keyName ?? crt}'${keyName ? '' : ` or '${crt}.key'`}`);

  const ocspName = files.ocsp ?? beside(scope, crt, 'ocsp');
  const issuerName = files.issuer ?? (ocspName && beside(scope, crt, 'issuer'));
  const pair: KeyPair = {
    name,
    leaf,
    chain: completeChain(scope, leaf, given),
    key,
    dhParameters: file.dhParameters,
    issuer: issuerName ? loadPem(scope, issuerName).certificates[0] : given[0],
    ocsp: ocspName ? loadOcsp(scope, ocspName, leaf) : undefined,
  };
  if (scope.checks) checkKeyPair(pair);
  return pair;
}
