import type { Module } from '../../config/language.ts';
import { PROXY_FETCHES, PROXY_SERVER_KEYWORDS } from './keywords.ts';

export const proxyProtocolModule: Module = {
  global: [
    {
      name: 'pp2-never-send-local',
      args: '',
      doc: "Gives the version 2 header of a health check the check's own addresses, in place of the LOCAL command.",
      parse: ({ sockets }) => void (sockets.neverLocal = true),
    },
  ],
  server: PROXY_SERVER_KEYWORDS,
  fetches: PROXY_FETCHES,
};
