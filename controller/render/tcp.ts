import type { Environment } from '../model/environment.ts';
import type { TcpRoute } from '../model/tcp.ts';
import type { Share } from './output.ts';
import { bindLines, proxyProtocolOption, serverLines, words } from './servers.ts';
import { TEMPLATES } from './templates.ts';

export function renderTcp(
  { object, name, spec, certificate, endpoints }: TcpRoute,
  { options, base }: Environment,
  share: Share,
): void {
  const bindOptions = words(
    spec.acceptProxyProtocol && 'accept-proxy',
    certificate && `ssl crt ${share.certificate(certificate)}`,
  );
  const text = TEMPLATES.tcp({
    name,
    binds: bindLines(options, spec.port, bindOptions),
    logFormat: base.settings.tcpLogFormat,
    idleTimeout: base.settings.tunnelTimeout,
    allowList: spec.allowList,
    serverOptions: words(spec.backendTls && 'ssl verify none', proxyProtocolOption(spec.sendProxyProtocol)),
    servers: serverLines(endpoints, options),
  });
  share.section(name, text, object);
}
