import { type RuleContext, Verdict } from '../../core/rule.ts';
import { fits, rewriteFailed } from './rewrite.ts';

export function setTarget(stream: RuleContext, target: string): Verdict {
  const request = stream.request!;
  if (target === request.target) return Verdict.Next;
  if (target === '' || !fits(stream, request.headers, target.length - request.target.length))
    return rewriteFailed(stream);
  stream.keepRequestLine();
  request.target = target;
  return Verdict.Next;
}

/** Replaces what follows the authority. A target without a path, such as `*`, is replaced whole. */
export function setPathAndQuery(stream: RuleContext, text: string): Verdict {
  const { target, pathStart } = stream.request!;
  const prefix = pathStart < target.length ? target.slice(0, pathStart) : '';
  // Without its slash, the text would become part of the host name.
  const needsSlash = text === '' || text[0] === '?' || (prefix !== '' && text[0] !== '/');
  return setTarget(stream, needsSlash ? `${prefix}/${text}` : prefix + text);
}

export function setPath(stream: RuleContext, path: string): Verdict {
  const { query } = stream.request!;
  return setPathAndQuery(stream, query === undefined ? path : `${path}?${query}`);
}

/** Replaces the whole target. If the new one is absolute, Host follows it. */
export function setUri(stream: RuleContext, uri: string): Verdict {
  const request = stream.request!;
  const verdict = setTarget(stream, uri);
  if (verdict !== Verdict.Next) return verdict;
  request.impliedAuthority = false;
  if (/^[a-z][a-z\d+.-]*:\/\//i.test(request.target) || (request.method === 'CONNECT' && request.authority)) {
    const { headers, authority = '' } = request;
    const host = authority.slice(authority.lastIndexOf('@') + 1);
    for (let at = headers.indexOf('host'); at >= 0; at = headers.indexOf('host', at + 2)) headers.replaceAt(at, host);
  }
  return verdict;
}

/** After a rule has written Host: an absolute target follows it. */
export function followHost(stream: RuleContext, host: string): Verdict {
  const { target, authority, pathStart } = stream.request!;
  if (authority === undefined || host === '') return Verdict.Next;
  const safeHost = host.replace(/[/?#]/g, encodeURIComponent);
  return setTarget(stream, target.slice(0, pathStart - authority.length) + safeHost + target.slice(pathStart));
}
