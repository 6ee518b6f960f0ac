# The tuner needs nothing of the daemon, so weir-sim can run it too. NDEBUG is for Abseil, whose
# assertions repeat every look-up.
learning_sources = files(
  'learning/adaptive_ttl.cpp',
  'learning/c45.cpp',
  'learning/contest.cpp',
  'learning/examples.cpp',
  'learning/learned_file.cpp',
  'learning/naive_bayes.cpp',
  'learning/simulated_cache.cpp',
  'learning/svm.cpp',
  'learning/tally.cpp',
  'learning/training.cpp',
  'learning/tuner.cpp',
  'learning/weight_search.cpp',
)
learning_needs = [policy, json, dependency('absl_flat_hash_map'), meson.get_compiler('cpp').find_library('linear')]
learning = declare_dependency(dependencies: learning_needs,
  link_with: static_library('learning', learning_sources, dependencies: learning_needs, cpp_args: '-DNDEBUG', kwargs: from_root))

planning_sources = files(
  'planning/placement.cpp',
  'planning/swarm.cpp',
)
planning = declare_dependency(link_with: static_library('planning', planning_sources, include_directories: root,
  override_options: get_option('optimization') == '2' ? ['optimization=3'] : [], kwargs: from_root))

# What reads a configuration and looks at the host. weirctl has it too.
setup_sources = files(
  'setup/cluster_section.cpp',
  'setup/configuration.cpp',
  'setup/files.cpp',
  'setup/host_check.cpp',
  'setup/link.cpp',
  'setup/own_addresses.cpp',
  'setup/profiles.cpp',
  'setup/section.cpp',
)
setup_needs = [bpf, policy, json, dependency('libmnl'), dependency('re2'), dependency('tomlplusplus')]
setup = declare_dependency(dependencies: setup_needs,
  link_with: static_library('setup', setup_sources, dependencies: setup_needs, kwargs: from_root))

control_sources = files(
  'access_line.cpp',
  'access_log.cpp',
  'activity.cpp',
  'address_memory.cpp',
  'cluster/cluster.cpp',
  'cluster/cluster_commands.cpp',
  'cluster/demand.cpp',
  'cluster/etcd.cpp',
  'cluster/journal.cpp',
  'cluster/members.cpp',
  'cluster/messenger.cpp',
  'cluster/placer.cpp',
  'cluster/plan.cpp',
  'commands.cpp',
  'control_server.cpp',
  'daemon.cpp',
  'dataplane_process.cpp',
  'doors.cpp',
  'freshness/freshness.cpp',
  'freshness/prefetch_jobs.cpp',
  'freshness/prefetcher.cpp',
  'freshness/ttl_learner.cpp',
  'freshness/watches.cpp',
  'inquiries.cpp',
  'inquiry_commands.cpp',
  'reports.cpp',
  'resolver.cpp',
  'running_configuration.cpp',
  'self_tuning.cpp',
  'steering.cpp',
  'steering_maps.cpp',
  'supervisor.cpp',
  'tuning_commands.cpp',
  'web/dashboard.cpp',
  'web/event_stream.cpp',
  'web/http_client.cpp',
  'web/metrics.cpp',
  'web/web_server.cpp',
)
control_needs = [setup, learning, planning, dependency('threads'), dependency('libcares'), curl, dependency('libmicrohttpd'),
  dependency('prometheus-cpp-core'), dependency('spdlog'), xxhash]
control = declare_dependency(dependencies: control_needs,
  link_with: static_library('control', control_sources, dependencies: control_needs, kwargs: from_root))
