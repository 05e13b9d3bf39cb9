import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { Certificate } from '../../../protocols/x509/certificate.ts';
import { OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { completeChain } from '../chain.ts';
import { checkKeyPair, type KeyPair, type PairFiles, reasonOf } from '../key-pair.ts';
import type { ExtraFile } from '../settings.ts';
import { loadPem } from './files.ts';

export function looksFor(scope: Scope, extra: ExtraFile): boolean {
  return scope.global.tls.extraFiles?.includes(extra) ?? true;
}

function beside(scope: Scope, crt: string, extra: ExtraFile): string | undefined {
  if (!looksFor(scope, extra)) return undefined;
  const name = `${scope.global.tls.extraFilesDropExtension ? crt.replace(/\.crt$/, '') : crt}.${extra}`;
  return scope.inspect(name).kind === 'file' ? name : undefined;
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

/** The files that are not named are looked for beside `crt`. The key may be missing: see `requireKey`. */
export function loadPair(scope: Scope, named: PairFiles, name = named.crt): KeyPair {
  const { crt } = named;
  const file = scope.checks ? loadPem(scope, crt).check(crt) : loadPem(scope, crt);
  const [leaf, ...given] = file.certificates;
  if (!leaf) throw new ConfigError(`'${crt}' holds no certificate in PEM form`);
  const keyName = named.key ?? (file.key ? undefined : beside(scope, crt, 'key'));
  const key = keyName ? loadPem(scope, keyName).key : file.key;
  if (keyName && !key) throw new ConfigError(`no private key found in '${keyName}'`);

  const completed = completeChain(leaf, given, scope.global.tls);
  const ocsp = named.ocsp ?? beside(scope, crt, 'ocsp');
  const needsIssuer = ocsp !== undefined || (!completed.issuer && leaf.ocspUrl !== undefined);
  const issuer = named.issuer ?? (needsIssuer ? beside(scope, crt, 'issuer') : undefined);
  const pair: KeyPair = {
    name,
    leaf,
    ...completed,
    key: key ?? '',
    dhParameters: file.dhParameters,
    issuer: issuer ? loadPem(scope, issuer).certificates[0] : completed.issuer,
    ocsp: ocsp ? loadOcsp(scope, ocsp, leaf) : undefined,
    files: { crt, key: keyName, ocsp, issuer },
  };
  if (scope.checks && key) checkKeyPair(pair);
  return pair;
}

/** For a certificate that is presented in handshakes. */
export function requireKey(pair: KeyPair): KeyPair {
  const crt = pair.files?.crt ?? pair.name;
  if (pair.key === '') throw new ConfigError(`no private key found in '${crt}' or '${crt}.key'`);
  return pair;
}
