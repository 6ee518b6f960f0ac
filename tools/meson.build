sim_sources = files(
  'sim/census.cpp',
  'sim/chart.cpp',
  'sim/edge_network.cpp',
  'sim/fields.cpp',
  'sim/filter_curve.cpp',
  'sim/generate.cpp',
  'sim/lines.cpp',
  'sim/log_formats.cpp',
  'sim/nodes.cpp',
  'sim/output.cpp',
  'sim/replay.cpp',
  'sim/report.cpp',
  'sim/rows.cpp',
  'sim/series.cpp',
  'sim/table_format.cpp',
  'sim/trace.cpp',
  'sim/trace_file.cpp',
)
sim_needs = [learning, planning, xxhash, dependency('libarchive'), dependency('threads')]
sim = declare_dependency(dependencies: sim_needs,
  link_with: static_library('sim', sim_sources, dependencies: sim_needs, override_options: get_option('optimization') == '2' ? ['optimization=3'] : [], kwargs: from_root))

load_sources = files(
  'load/clients.cpp',
  'load/content.cpp',
  'load/frame_runs.cpp',
  'load/http_run.cpp',
  'load/main.cpp',
  'load/origin.cpp',
  'load/rig.cpp',
)

weirctl_sources = files(
  'weirctl/client.cpp',
  'weirctl/cluster_commands.cpp',
  'weirctl/doctor_command.cpp',
  'weirctl/freshness_commands.cpp',
  'weirctl/init_command.cpp',
  'weirctl/live_commands.cpp',
  'weirctl/main.cpp',
  'weirctl/object_commands.cpp',
  'weirctl/program.cpp',
  'weirctl/render.cpp',
  'weirctl/running_commands.cpp',
  'weirctl/setup_commands.cpp',
  'weirctl/status_commands.cpp',
  'weirctl/tuning_commands.cpp',
  'weirctl/watch_command.cpp',
)

sim_command_sources = files(
  'sim/commands/command.cpp',
  'sim/commands/main.cpp',
  'sim/commands/place.cpp',
  'sim/commands/ttl.cpp',
)
