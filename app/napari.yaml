name: napari-maxtree
display_name: Max-tree
contributions:
  commands:
    - id: napari-maxtree.filter_panel
      title: Filter a volume live on its Max-tree
      python_name: napari_maxtree.widgets.panel:FilterPanel
    - id: napari-maxtree.measure_panel
      title: Segment a volume and measure its objects
      python_name: napari_maxtree.widgets.measure:MeasurePanel
    - id: napari-maxtree.phantom
      title: Generate the vessel phantom
      python_name: napari_maxtree.widgets.sample:phantom_layers
  widgets:
    - command: napari-maxtree.filter_panel
      display_name: Max-tree filter
    - command: napari-maxtree.measure_panel
      display_name: Segment and measure
  sample_data:
    - command: napari-maxtree.phantom
      key: phantom
      display_name: Vessel phantom
