import { type ChainFault, chainFaults, type Trust } from '../../protocols/x509/chain-faults.ts';
import { FAILURES, type TlsSession, VERIFY_FAILED } from './session.ts';
import type { BindTls } from './settings.ts';

function listFaults(tls: TlsSession, trust: Trust): ChainFault[] {
  const [leaf, ...issuers] = tls.chain;
  let faults: ChainFault[] = [];
  try {
    faults = leaf ? chainFaults(leaf, issuers, trust) : [];
  } catch {
    // A certificate too odd to walk has an unknown fault, which only `all` lets pass.
    faults = [{ depth: 0, code: -1 }];
  }
  if (faults.some(({ code }) => code === tls.verifyResult)) return faults;
  // OpenSSL saw something that the walk did not. Its depth is unknown, so both lists must allow it.
  return [...faults, { depth: 0, code: tls.verifyResult }, { depth: 1, code: tls.verifyResult }];
}

/** Whether a client that was asked for a certificate may go on. Node completes the handshake whatever it presents. */
export function verifyClient(tls: TlsSession, trust: Trust, required: boolean, bind: BindTls): boolean {
  tls.trust = trust;
  if (!tls.peer) return !required || tls.refuse(FAILURES.handshake, undefined);
  return tls.readVerifyResult() === 0 || acceptsFaults(tls, listFaults(tls, trust), bind);
}

/** Whether the line lets all of a client's faults pass. */
export function acceptsFaults(tls: TlsSession, faults: readonly ChainFault[], bind: BindTls): boolean {
  const fatal = faults.findIndex(({ depth, code }) => {
    const ignored = depth === 0 ? bind.crtIgnoreErrors : bind.caIgnoreErrors;
    return ignored !== 'all' && !ignored.includes(code);
  });
  tls.faults = fatal < 0 ? faults : faults.slice(0, fatal + 1);
  return (
    fatal < 0 || tls.refuse(faults[fatal]?.depth ? FAILURES.clientChain : FAILURES.clientCertificate, VERIFY_FAILED)
  );
}
