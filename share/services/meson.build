foreach name : ['apt', 'blizzard', 'dnf', 'epic', 'playstation', 'riot', 'steam', 'windows-update', 'xbox']
  copies += import('fs').copyfile(name + '.toml', install: true, install_dir: data_folder / 'services')
endforeach
