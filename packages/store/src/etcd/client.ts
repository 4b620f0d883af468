import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext, type SecureContext } from 'node:tls';
import { Channel, credentials, type ChannelOptions } from '@grpc/grpc-js';
import { noop } from 'cockatiel';
import { Etcd3 } from 'etcd3';
import type { EtcdCredentials } from './options.js';

const CHANNEL_OPTIONS: ChannelOptions = {
  'grpc.max_receive_message_length': -1,
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 5000,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  // A proxy in the environment is meant for the internet.
  'grpc.enable_http_proxy': 0,
  // A shared pool would hand a new client the old one's frozen socket, or its back-off.
  'grpc.use_local_subchannel_pool': 1,
};

/** Undefined for plain HTTP. */
export function secureContextOf(
  endpoints: string[],
  { tls }: EtcdCredentials,
): SecureContext | undefined {
  const secure = tls ?? endpoints.some((endpoint) => endpoint.startsWith('https:'));
  // As in etcdctl, the CA may be an intermediate, whose own root is not given.
  return secure ? createSecureContext({ ...tls, allowPartialTrustChain: true }) : undefined;
}

function openChannel(address: string, context: SecureContext | undefined): Channel {
  if (!context) return new Channel(address, credentials.createInsecure(), CHANNEL_OPTIONS);
  const host = address.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
  const secure = credentials.createFromSecureContext(context, {
    checkServerIdentity: (_name, certificate) => checkServerIdentity(host, certificate),
  });
  // gRPC always sends a server name, and newer Node refuses to send an IP address as one.
  const name = isIP(host) ? { 'grpc.ssl_target_name_override': 'address.invalid' } : {};
  return new Channel(address, secure, { ...CHANNEL_OPTIONS, ...name });
}

/** A client of one node. It is given no login, which it would make on a channel of its own. */
export function openClient(endpoint: string, context: SecureContext | undefined): Etcd3 {
  return new Etcd3({
    hosts: endpoint.replace(/^https?:\/\//, ''),
    // etcd3's retries can apply a write twice, or report an applied one as failed, and its
    // circuit breaker lets one oversized call block all reads.
    faultHandling: { global: noop, host: () => noop },
    grpcOptions: {
      channelFactoryOverride: (address: string) => openChannel(address, context),
    },
  });
}
