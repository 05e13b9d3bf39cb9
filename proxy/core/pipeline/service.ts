import { clock } from '../../io/clock.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import type { Request } from '../../protocols/http/message.ts';
import type { Service, ServiceFactory } from '../service.ts';
import type { ServerSide } from '../sides.ts';
import { Stage } from '../stage.ts';
import { leaveServer } from './ending.ts';
import { sendContinue } from './phases.ts';
import { sendRequest } from './relay.ts';
import { beginResponseSteps } from './steps.ts';
import type { PipelineStream } from './stream.ts';

export function serve(stream: PipelineStream, name: string, create: ServiceFactory): void {
  const replacesServer = stream.stage > Stage.BackendRules;
  leaveServer(stream);
  stream.serviceName = name;
  stream.steps = 0;
  stream.awaitsData = stream.responseEnded = false;
  stream.response = stream.responseBody = null;
  if (replacesServer) stream.requestSink = stream.requestBody = stream.filteredBody = null;
  else stream.routedAt = stream.assignedAt = stream.connectedAt = clock.now;
  stream.markEnd('L', 'R');
  sendContinue(stream);
  const side = new ServiceSide(create(stream));
  if (!stream.isHttp) stream.tunnel = true;
  sendRequest(stream, side);
  if (stream.isHttp || stream.closed) return;
  stream.requestBody = null;
  beginResponseSteps(stream);
  stream.advance();
}

class ServiceSide implements ServerSide {
  readonly transport = null;
  readonly protocol = 'h1';
  readonly reused = false;
  readonly unsent = 0;
  private readonly service: Service;

  constructor(service: Service) {
    this.service = service;
  }

  sendHead(request: Request): void {
    this.service.head?.(request);
  }

  data(buffer: Buffer, start: number, end: number): void {
    this.service.data(buffer, start, end);
  }

  end(trailers: Headers | null): void {
    this.service.end(trailers);
  }

  pause(): void {
    this.service.pause();
  }

  resume(): void {
    this.service.resume();
  }

  close(): void {
    this.service.close();
  }
}
