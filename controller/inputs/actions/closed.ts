import type { RequestAction } from '../../model/actions.ts';

export const CLOSED: RequestAction & { do: 'respond' } = {
  do: 'respond',
  status: 503,
  body: ["503 Service Unavailable: this route is closed. Its Ingress's Events say why.\n"],
  why: 'the route is closed',
};
