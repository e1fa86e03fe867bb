<?xml version="1.0" encoding="UTF-8"?>
<!--
  For a scanner. NoiseAdjust whitens with the noise scan of an earlier measurement, and the gadget returns
  integer pixels with their scale and window. Add no AutoScale: it rescales each image and records nothing.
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
      <dll>gadgetron_core_writers</dll>
      <classname>ImageWriter</classname>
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
        <property name="noise-adjust" value="true"/>
        <property name="pixels" value="integer"/>
      </configuration>
    </external>
  </stream>
</configuration>
