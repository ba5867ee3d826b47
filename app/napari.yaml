name: napari-maxtree
display_name: Max-tree
categories: [Image Processing, Segmentation, Measurement, Visualization, IO]
contributions:
  commands:
    - id: napari-maxtree.filter_panel
      title: Filter a volume live on its Max-tree
      python_name: napari_maxtree.widgets.workbench.filter_panel:FilterPanel
    - id: napari-maxtree.measure_panel
      title: Segment a volume and measure its objects
      python_name: napari_maxtree.widgets.workbench.filter_panel:MeasurePanel
    - id: napari-maxtree.phantom
      title: Generate the vessel phantom
      python_name: napari_maxtree.widgets.sample:phantom_layers
    - id: napari-maxtree.read
      title: Open a scan
      python_name: napari_maxtree.widgets.plugin:get_reader
    - id: napari-maxtree.write
      title: Save a layer with its geometry
      python_name: napari_maxtree.widgets.plugin:write_layer
  readers:
    - command: napari-maxtree.read
      accepts_directories: true
      filename_patterns: [
        "*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz", "*.nrrd", "*.nhdr", "*.mha", "*.mhd",
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.npy", "*.ome.zarr", "*.zarr", "*.dcm", "*.dicom", "*.ima", "*.mrc",
        "*.map", "*.rec", "*.ccp4", "*.mrc.gz", "*.map.gz", "*.vtk", "*.png", "*.raw", "*.raw.gz",
        "*.lsm", "*.ome", "*.czi", "*.nd2", "*.lif", "*.ims", "*.h5", "*.hdf5", "*.hdf", "*.xml", "*.mgz", "*.mgh",
        "*.mnc", "*.mnc.gz", "*.par", "*.head", "*.brik", "*.brik.gz", "*.vti", "*.zip", "*.dcm.gz", "*.dicom.gz",
        "*.ima.gz", "*.npz", "*.mat", "*.bmp", "*.jpg", "*.jpeg", "*.maxtree",
        # DICOM files with no extension are numbered.
        "*[0-9][0-9]",
        # DICOMDIR, as any eight capitals: napari lowers a pattern's case, but not a name's.
        "[@-_][@-_][@-_][@-_][@-_][@-_][@-_][@-_]", "*dicomdir",
      ]
  writers:
    - command: napari-maxtree.write
      display_name: Image with geometry
      layer_types: [image]
      filename_extensions: &written [.nii.gz, .nii, .nrrd, .nhdr, .mha, .mhd, .ome.tif, .ome.tiff, .tif, .tiff, .npy, .ome.zarr, .zarr]
    - command: napari-maxtree.write
      display_name: Labels with geometry
      layer_types: [labels]
      filename_extensions: *written
  widgets:
    - command: napari-maxtree.filter_panel
      display_name: Max-tree filter
    - command: napari-maxtree.measure_panel
      display_name: Segment and measure
  menus:
    napari/layers/filter:
      - command: napari-maxtree.filter_panel
    napari/layers/segment:
      - command: napari-maxtree.measure_panel
    napari/layers/measure:
      - command: napari-maxtree.measure_panel
  sample_data:
    - command: napari-maxtree.phantom
      key: phantom
      display_name: Vessel phantom
