# Debian ships llhttp as source, in node-llhttp.
llhttp_headers = include_directories('/usr/share/include/llhttp', is_system: true)
llhttp = declare_dependency(include_directories: llhttp_headers,
  link_with: static_library('llhttp', '/usr/share/llhttp/api.c', '/usr/share/llhttp/http.c',
    '/usr/share/llhttp/llhttp.c', include_directories: llhttp_headers, c_args: '-DLLHTTP_STRICT_MODE=1',
    override_options: ['warning_level=0']))

# All but the port works without DPDK, and so can be tested without it.
dataplane_sources = files(
  'http/body_decoder.cpp',
  'http/cache_control.cpp',
  'http/conditional.cpp',
  'http/date.cpp',
  'http/forwarding.cpp',
  'http/framing.cpp',
  'http/freshness.cpp',
  'http/head.cpp',
  'http/head_parser.cpp',
  'http/head_reader.cpp',
  'http/name.cpp',
  'http/range.cpp',
  'http/request.cpp',
  'http/response.cpp',
  'http/storability.cpp',
  'http/syntax.cpp',
  'http/uri.cpp',
  'http/vary.cpp',
  'loop/clock.cpp',
  'loop/loop.cpp',
  'loop/timer_wheel.cpp',
  'net/checksum.cpp',
  'net/defragmenter.cpp',
  'net/ethernet.cpp',
  'net/icmp.cpp',
  'net/ip.cpp',
  'proxy/cache_key.cpp',
  'proxy/connector.cpp',
  'proxy/exchange.cpp',
  'proxy/fetch.cpp',
  'proxy/fetches.cpp',
  'proxy/names.cpp',
  'proxy/plan.cpp',
  'proxy/problem.cpp',
  'proxy/proxy.cpp',
  'proxy/reply.cpp',
  'proxy/responder.cpp',
  'proxy/session.cpp',
  'proxy/shared_body.cpp',
  'proxy/tunnel.cpp',
  'socket/listener.cpp',
  'socket/ring.cpp',
  'socket/socket_stream.cpp',
  'socket/transport.cpp',
  'stack/flow.cpp',
  'stack/interface.cpp',
  'stack/packet.cpp',
  'stack/steering.cpp',
  'tcp/connection.cpp',
  'tcp/cubic.cpp',
  'tcp/reassembly.cpp',
  'tcp/receiver.cpp',
  'tcp/scoreboard.cpp',
  'tcp/segment.cpp',
  'tcp/sender.cpp',
)
dataplane_needs = [storage, llhttp, dependency('liburing'), dependency('libsodium')]
dataplane = declare_dependency(dependencies: dataplane_needs,
  link_with: static_library('dataplane', dataplane_sources, dependencies: dataplane_needs, kwargs: from_root))

dpdk = [dependency('libdpdk', include_type: 'system'), meson.get_compiler('cpp').find_library('rte_bus_vdev')]
port = declare_dependency(dependencies: common,
  link_with: static_library('port', 'port/port.cpp', dependencies: [common, dpdk], kwargs: from_root))

worker_sources = files(
  'interception.cpp',
  'worker.cpp',
)
