import type { Module } from '../config/language.ts';
import type { RuntimeCommand } from '../core/commands/command.ts';
import { aclKeyword } from './acl.ts';
import { aclFetch } from './condition.ts';
import { arithmeticConverters } from './converters/arithmetic.ts';
import { dateConverters } from './converters/dates.ts';
import { digestConverters } from './converters/digests.ts';
import { encodingConverters } from './converters/encodings.ts';
import { fieldConverters } from './converters/fields.ts';
import { fixConverters } from './converters/fix.ts';
import { httpConverters } from './converters/http.ts';
import { jsonConverters } from './converters/json.ts';
import { jweGlobals } from './converters/jwe-algorithms.ts';
import { jweConverters } from './converters/jwe.ts';
import { jwtConverters } from './converters/jwt.ts';
import { mapConverters } from './converters/maps.ts';
import { mqttConverters } from './converters/mqtt.ts';
import { packetConverters } from './converters/packets.ts';
import { protobufConverters } from './converters/protobuf.ts';
import { stringConverters } from './converters/strings.ts';
import { connectionFetches } from './fetches/connection.ts';
import { cookieFetches } from './fetches/cookies.ts';
import { generalFetches } from './fetches/general.ts';
import { headerFetches } from './fetches/headers.ts';
import { httpFetches } from './fetches/http.ts';
import { kernelFetches } from './fetches/kernel.ts';
import { payloadFetchRows } from './fetches/payload.ts';
import { sideStateFetches } from './fetches/sides.ts';
import { streamFetches } from './fetches/stream.ts';
import { urlFetches } from './fetches/url.ts';
import { STREAM_ALIASES } from './format/aliases.ts';
import { geoipConverter, geoipKeyword } from './geoip/keywords.ts';
import { listActions } from './patterns/actions.ts';
import { listCommands } from './patterns/commands.ts';
import { loadRe2 } from './regex/linear.ts';
import { variableCommands } from './variables/commands.ts';
import { dumpFetch } from './variables/dump.ts';
import { variableActions, variableConverters, variableFetch, variableGlobals } from './variables/keywords.ts';

/** A command that follows a request must see what that request's rules wrote. */
function afterRules(command: RuntimeCommand): RuntimeCommand {
  return {
    ...command,
    async run(args, context) {
      await context.master.samples.settle();
      return command.run(args, context);
    },
  };
}

export const expressionsModule: Module = {
  global: [...variableGlobals, ...jweGlobals, geoipKeyword],
  proxy: [aclKeyword],
  // Lists are numbered alike in every process.
  needsAtLoad: ({ listUses }) => listUses !== null,
  // A runtime command can add a regex at any time.
  preloads: { worker: () => ({ re2: loadRe2 }), master: () => ({ re2: loadRe2 }) },
  fetches: [
    aclFetch,
    variableFetch,
    dumpFetch,
    ...generalFetches,
    ...connectionFetches,
    ...kernelFetches,
    ...streamFetches,
    ...sideStateFetches,
    ...payloadFetchRows,
    ...httpFetches,
    ...urlFetches,
    ...headerFetches,
    ...cookieFetches,
  ],
  converters: [
    ...variableConverters,
    ...arithmeticConverters,
    ...stringConverters,
    ...fieldConverters,
    ...encodingConverters,
    ...digestConverters,
    ...dateConverters,
    ...jsonConverters,
    ...jwtConverters,
    ...jweConverters,
    ...mapConverters,
    geoipConverter,
    ...httpConverters,
    ...protobufConverters,
    ...packetConverters,
    ...fixConverters,
    ...mqttConverters,
  ],
  aliases: STREAM_ALIASES,
  actions: [...variableActions, ...listActions],
  commands: [...listCommands, ...variableCommands].map(afterRules),
};
