<?xml version="1.0" encoding="UTF-8"?>
<!--
  The scanner chain, returning DICOM files. DicomFinish writes no RescaleSlope, so each image's comment holds it.
-->
<configuration>
  <version>2</version>
  <readers>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>AcquisitionReader</classname>
    </reader>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>WaveformReader</classname>
    </reader>
  </readers>
  <writers>
    <writer>
      <dll>gadgetron_dicom</dll>
      <classname>DicomImageWriter</classname>
    </writer>
  </writers>
  <stream>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>NoiseAdjustGadget</classname>
    </gadget>
    <external>
      <execute name="gadgets.bayesian_recon" target="run" type="python"/>
      <configuration>
        <property name="config" value="default"/>
        <property name="dicom-finish" value="true"/>
        <property name="noise-adjust" value="true"/>
        <property name="pixels" value="integer"/>
      </configuration>
    </external>
    <gadget>
      <dll>gadgetron_dicom</dll>
      <classname>DicomFinishGadget</classname>
    </gadget>
  </stream>
</configuration>
