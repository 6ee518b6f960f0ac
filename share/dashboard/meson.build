foreach name : ['index.html', 'dashboard.css', 'dashboard.js', 'icon.svg']
  configure_file(input: name, output: '@PLAINNAME@', copy: true, install_dir: data_folder / 'dashboard')
endforeach
