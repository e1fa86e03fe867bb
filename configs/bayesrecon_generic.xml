<?xml version="1.0" encoding="UTF-8"?>
<!--
  The gadget in the place of the recon gadget of Gadgetron's generic Cartesian chain. The gadgets before it have
  that chain's settings. Those after it are left out: the gadget crops and scales its own images.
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
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>AsymmetricEchoAdjustROGadget</classname>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>RemoveROOversamplingGadget</classname>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>AcquisitionAccumulateTriggerGadget</classname>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>BucketToBufferGadget</classname>
      <property name="N_dimension" value="contrast"/>
      <property name="S_dimension" value="average"/>
      <property name="split_slices" value="false"/>
      <property name="ignore_segment" value="true"/>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>GenericReconCartesianReferencePrepGadget</classname>
      <property name="average_all_ref_N" value="true"/>
      <property name="average_all_ref_S" value="true"/>
      <property name="prepare_ref_always" value="true"/>
    </gadget>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>GenericReconEigenChannelGadget</classname>
      <property name="average_all_ref_N" value="true"/>
      <property name="average_all_ref_S" value="true"/>
      <property name="upstream_coil_compression" value="true"/>
      <property name="upstream_coil_compression_thres" value="0.002"/>
      <property name="upstream_coil_compression_num_modesKept" value="0"/>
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
