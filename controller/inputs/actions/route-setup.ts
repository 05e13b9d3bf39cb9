import type { KeyRotation, RequestAction, TokenKey } from '../../model/actions.ts';
import type { User } from '../../model/conditions.ts';
import type { PathMatch } from '../../model/path.ts';
import type { Authority, Upstream } from '../../model/servers.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants, Header, Url } from '../../settings/text.ts';
import type { Program } from '../snippets/program.ts';

/** The protections of a route, with the objects that they name looked up. */
export interface Access {
  users: User[] | undefined;
  tokenKeys: TokenKey[] | undefined;
  keyRotation?: KeyRotation;
  /** The settings are those of the route that made the host ask for certificates. */
  clients: { authority: Authority; settings: Settings } | undefined;
  /** `via` is an upstream, or the name of another route's backend. */
  auth: { url: Url; via: Upstream | string; headers: Header[] } | undefined;
}

/** All that turning one route's settings into actions takes, whichever kind of object the route came from. */
export interface RouteSetup {
  settings: Settings;
  constants: Constants;
  path: PathMatch;
  /** The path as its object has it. */
  writtenPath: string;
  /** Routes with the same name share the counters of their limits. */
  limitsName: string;
  /** The port to which plain HTTP is redirected, if it is. */
  httpsPort: number | undefined;
  /** The request's path and query are added to the address of the route's redirect. */
  redirectKeepsTarget?: boolean;
  access: Access;
  requestHeaders: Header[];
  responseHeaders: Header[];
  fastcgiParams?: Header[];
  mirror: Upstream | undefined;
  errorPages: Upstream | undefined;
  snippets?: Program;
  /** For a request that has passed everything: further edits, or the answer of a route without servers. */
  ending?: RequestAction[];
}
