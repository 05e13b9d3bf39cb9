/** What a FastCGI application is told of a request. The names and values are those of nginx's `fastcgi_params`. */
import type { RequestAction } from '../../model/actions.ts';
import { type Condition, matches } from '../../model/conditions.ts';
import type { FastCgi } from '../../model/servers.ts';
import { type Text, type Value, request, through, variable } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type Constants, type Header, type Segment, parseText } from '../../settings/text.ts';
import { decodedPath, replace } from '../snippets/escaping.ts';
import { textOf } from './text.ts';

/** The folder of ingress-nginx's own files, which `$document_root` is there unless a snippet says otherwise. */
const NGINX_ROOT = '/usr/local/nginx/html';
const SCRIPT = 'fastcgi_script_name';

/** The variables whose values would be wrong, or gone, by the time that the request leaves. */
const KEPT = { uri: 'fastcgi_uri', request_uri: 'fastcgi_target', remote_user: 'fastcgi_user' } as const;
export const FASTCGI_TARGET = KEPT.request_uri;

export const USUAL_PARAMETERS: Header[] = Object.entries({
  QUERY_STRING: '$args',
  REQUEST_METHOD: '$request_method',
  CONTENT_TYPE: '$content_type',
  CONTENT_LENGTH: '$content_length',
  SCRIPT_NAME: '$fastcgi_script_name',
  REQUEST_URI: '$request_uri',
  DOCUMENT_URI: '$uri',
  DOCUMENT_ROOT: '$document_root',
  SERVER_PROTOCOL: '$server_protocol',
  REQUEST_SCHEME: '$scheme',
  GATEWAY_INTERFACE: 'CGI/1.1',
  REMOTE_ADDR: '$remote_addr',
  REMOTE_PORT: '$remote_port',
  SERVER_ADDR: '$server_addr',
  SERVER_PORT: '$server_port',
  SERVER_NAME: '$server_name',
  REDIRECT_STATUS: '200',
}).map(([name, value]) => ({ name, value: parseText(value) }));

const set = (name: string, value: Text, when?: Condition): RequestAction => ({ do: 'set-variable', name, value, when });

/** Works out which script the path names, once every rewrite is done. */
export function fastcgiActions(s: Settings, constants: Constants): RequestAction[] {
  if (!s.backendFastcgi) return [];
  const { fastcgiSplitPath: pattern, fastcgiIndex: index, fastcgiRoot: root } = s;
  const path = variable(KEPT.uri);
  const part = (name: string, group: number) =>
    pattern ? [set(name, [through(path, { apply: 'group', pattern, group })], matches(path, pattern))] : [];
  return [
    set(KEPT.uri, [decodedPath(request('path'))]),
    set(KEPT.request_uri, [request('target', 'routed')]),
    set(KEPT.remote_user, textOf([{ variable: 'remote_user' }], constants, 'routed')),
    set('document_root', [root?.replace(/\/+$/, '') ?? (s.nginxHabits ? NGINX_ROOT : '')]),
    set(SCRIPT, [path]),
    ...part(SCRIPT, 1),
    ...part('fastcgi_path_info', 2),
    ...(index ? [set(SCRIPT, [through(variable(SCRIPT), replace('/$', `/${index}`))])] : []),
  ];
}

/** `fromSnippets` go between the usual parameters and those of the settings, which have the last word. */
export function fastcgiOf(
  s: Settings,
  constants: Constants,
  own: readonly Header[] = [],
  fromSnippets: FastCgi['params'] = [],
): FastCgi | undefined {
  if (!s.backendFastcgi) return undefined;
  const isKept = (name: string): name is keyof typeof KEPT => name in KEPT;
  const read = (segment: Segment): Text =>
    typeof segment === 'object' && 'variable' in segment && isKept(segment.variable)
      ? [variable(KEPT[segment.variable])]
      : textOf([segment], constants);
  const lower = ({ name, value }: Header) => ({ name, value: value.flatMap(read) });
  const unlessEmpty = (name: string, text: string) => {
    const value = parseText(text).flatMap(read) as [Value];
    return { name, value, when: matches(value[0], { trusted: '.' }) };
  };
  return {
    root: s.fastcgiRoot ?? '/',
    params: [
      ...USUAL_PARAMETERS.map(lower),
      // Applications look for this name to learn that no `.htaccess` is read.
      { name: 'SERVER_SOFTWARE', value: [s.nginxHabits ? 'nginx (Fairlead)' : 'Fairlead'] },
      unlessEmpty('HTTPS', '$https'),
      unlessEmpty('REMOTE_USER', '$remote_user'),
      ...(s.fastcgiRoot ? [lower({ name: 'SCRIPT_FILENAME', value: parseText(`$document_root$${SCRIPT}`) })] : []),
      ...(s.fastcgiSplitPath ? [unlessEmpty('PATH_INFO', '$fastcgi_path_info')] : []),
      ...fromSnippets,
      ...own.map(lower),
    ],
  };
}
