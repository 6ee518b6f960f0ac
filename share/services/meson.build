foreach name : ['apt', 'blizzard', 'dnf', 'epic', 'playstation', 'riot', 'steam', 'windows-update', 'xbox']
  configure_file(input: name + '.toml', output: '@PLAINNAME@', copy: true, install_dir: data_folder / 'services')
endforeach
