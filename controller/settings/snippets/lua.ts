/** Lua is never run. One block is known by its text, because oauth2-proxy's users copy it from that project's manual. */
import { NotNeeded } from '../values.ts';
import type { DirectiveRules } from './reader.ts';
import { LEFT_OUT } from './tuning.ts';

/** nginx passes on only the auth service's first cookie, and this adds a further one. It is matched without spaces. */
const COOKIE_PART =
  /ifngx\.var\.(\w+)~=""thenngx\.header\["Set-Cookie"\]="[\w.-]+="\.\.ngx\.var\.\1\.\.ngx\.var\.auth_cookie:match\("\(;\.\*\)"\)end/g;

export const LUA: DirectiveRules = {
  access_by_lua_block: {
    ...LEFT_OUT,
    read(args, at) {
      const code = (at.directive.code ?? '').replace(/\s/g, '').replaceAll("'", '"');
      if (code !== '' && code.replace(COOKIE_PART, '') === '')
        throw new NotNeeded("every cookie of the auth service's answer is passed on");
      LEFT_OUT.read(args, at);
    },
  },
};
